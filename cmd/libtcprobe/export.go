package main

// #include "tcprobe.h"
import "C"

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/fault"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/mma"
)

// answer runs a call, and turns its text or its error into a status and a message.
func answer(message **C.char, call func() (string, error)) C.int {
	text, err := func() (_ string, err error) {
		defer fault.Catch(&err)
		return call()
	}()
	status := C.int(C.TCPROBE_OK)
	if err != nil {
		status, text = C.TCPROBE_REFUSED, err.Error()
	}
	if _, ok := errors.AsType[*fault.Error](err); ok {
		status = C.TCPROBE_FAULT
	} else if errors.Is(err, context.Canceled) {
		status, text = C.TCPROBE_CANCELLED, "the work was cancelled"
	}
	if message != nil {
		if *message = nil; text != "" {
			*message = C.CString(text)
		}
	}
	return status
}

var errNull = errors.New("a pointer that the call needs is NULL")

//export goOpen
func goOpen(spec *C.char, options **C.char, device *C.tcprobe_device, message **C.char) C.int {
	return answer(message, func() (string, error) {
		if spec == nil || device == nil {
			return "", errNull
		}
		handle, err := open(C.GoString(spec), list(options))
		*device = C.tcprobe_device(handle)
		return "", err
	})
}

//export goClose
func goClose(device C.tcprobe_device) { devices.Delete(uint64(device)) }

//export goShape
func goShape(device C.tcprobe_device, product *C.tcprobe_product, d *C.tcprobe_array, shape *C.int64_t, message **C.char) C.int {
	return answer(message, func() (string, error) {
		if d == nil || shape == nil {
			return "", errNull
		}
		p, err := prepare(device, product, nil)
		if err != nil {
			return "", err
		}
		lengths := p.Shape()
		for i, n := range lengths {
			unsafe.Slice(shape, len(lengths))[i] = C.int64_t(n)
		}
		*d = C.tcprobe_array{_type: formatNames()[p.Format()], dimensions: C.int64_t(len(lengths)), shape: shape}
		return "", nil
	})
}

//export goMatmul
func goMatmul(device C.tcprobe_device, product *C.tcprobe_product, d *C.tcprobe_array, message **C.char) C.int {
	return answer(message, func() (string, error) {
		if d == nil {
			return "", errNull
		}
		p, err := prepare(device, product, nil)
		if err != nil {
			return "", err
		}
		result, err := array("d", d)
		if err != nil {
			return "", err
		}
		ctx, stop := watch(product.cancel)
		defer stop()
		defer giveBack(p)
		r, err := p.Into(ctx, result)
		return strings.Join(warnings(&r), "\n"), err
	})
}

//export goCompare
func goCompare(device, second C.tcprobe_device, product *C.tcprobe_product, message **C.char) C.int {
	return answer(message, func() (string, error) {
		p, err := prepare(device, product, new(uint64(second)))
		if err != nil {
			return "", err
		}
		ctx, stop := watch(product.cancel)
		defer stop()
		defer giveBack(p)
		return asJSON(p.Stream(ctx, io.Discard))
	})
}

//export goDescribe
func goDescribe(device C.tcprobe_device, product *C.tcprobe_product, message **C.char) C.int {
	return answer(message, func() (string, error) {
		r, err := read(product)
		if err != nil {
			return "", err
		}
		return asJSON(r.twin(uint64(device)))
	})
}

//export goVersion
func goVersion() *C.char { return versionText() }

var versionText = sync.OnceValue(func() *C.char { return C.CString(version.String()) })

var formatNames = sync.OnceValue(func() map[mma.Format]*C.char {
	names := map[mma.Format]*C.char{}
	for _, f := range mma.Formats() {
		names[f] = C.CString(f.String())
	}
	return names
})

func asJSON(value any, err error) (string, error) {
	if err != nil {
		return "", err
	}
	data, err := json.Marshal(value)
	return string(data), err
}

func prepare(device C.tcprobe_device, product *C.tcprobe_product, second *uint64) (*gemm.Product, error) {
	r, err := read(product)
	if err != nil {
		return nil, err
	}
	return r.prepare(uint64(device), second)
}

func read(p *C.tcprobe_product) (*request, error) {
	if p == nil {
		return nil, errNull
	}
	r, err := newRequest(list(p.options))
	for i, x := range [...]*C.tcprobe_array{&p.a, &p.b, &p.c, &p.scale_a, &p.scale_b} {
		if err == nil {
			arrays := [...]*gemm.Array{&r.a, &r.b, &r.C, &r.ScaleA, &r.ScaleB}
			*arrays[i], err = array([...]string{"a", "b", "c", "scale_a", "scale_b"}[i], x)
		}
	}
	return r, err
}

func list(options **C.char) (texts []string) {
	for ; options != nil && *options != nil; options = (**C.char)(unsafe.Add(unsafe.Pointer(options), unsafe.Sizeof(*options))) {
		texts = append(texts, C.GoString(*options))
	}
	return texts
}

// array returns a view of the caller's memory. If its shape or strides make no sense it has no data, and gemm says why.
func array(name string, x *C.tcprobe_array) (gemm.Array, error) {
	switch {
	case x._type == nil && x.data == nil:
		return gemm.Array{}, nil
	case x._type == nil:
		return gemm.Array{}, errors.New(name + ` has data but no type: name one, such as "fp32"`)
	case x.dimensions < 0 || x.dimensions > C.TCPROBE_MAX_DIMENSIONS || x.dimensions > 0 && x.shape == nil:
		return gemm.Array{}, errors.New(name + " needs 0 to 32 dimensions, and their lengths")
	}
	a := gemm.Array{Type: gemm.Type(C.GoString(x._type)), Shape: integers(x.shape, x.dimensions), Name: name}
	elements, last := 1.0, 0.0
	for _, n := range a.Shape {
		elements *= float64(n)
	}
	if x.strides != nil && elements > 0 {
		a.Strides = integers(x.strides, x.dimensions)
		for d, stride := range a.Strides {
			last += float64(a.Shape[d]-1) * float64(stride)
		}
		elements = last + 1
	}
	if size := elements * float64(a.Type.Size()); x.data != nil && size > 0 && size < min(1<<47, math.MaxInt) {
		a.Data = unsafe.Slice((*byte)(x.data), int(size))
	}
	return a, nil
}

func integers(p *C.int64_t, n C.int64_t) []int {
	values := make([]int, n)
	for i := range values {
		values[i] = int(unsafe.Slice(p, n)[i])
	}
	return values
}

// watch returns a context that ends once the flag is set. The flag is not read after stop has returned.
func watch(flag *C.int) (ctx context.Context, stop func()) {
	if flag == nil {
		return context.Background(), func() {}
	}
	isSet := func() bool { return atomic.LoadInt32((*int32)(unsafe.Pointer(flag))) != 0 }
	ctx, cancel := context.WithCancel(context.Background())
	if isSet() {
		cancel()
	}
	var watching sync.WaitGroup
	watching.Go(func() {
		defer cancel()
		for ticks := time.Tick(10 * time.Millisecond); !isSet(); {
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
		}
	})
	return ctx, func() {
		cancel()
		watching.Wait()
	}
}
