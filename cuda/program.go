package cuda

import (
	"errors"

	"github.com/tcprobe/tcprobe/cuda/internal/driver"
	"github.com/tcprobe/tcprobe/cuda/internal/kernel"
)

// program is the kernels of one op on one GPU.
type program struct {
	kernel.Kernel
	build   kernel.Build
	layouts kernel.Layouts

	loaded
	throughput, latency timer
}

// lay works out the layouts at first use, since a card has hundreds of ops.
func (p *program) lay() {
	if p.layouts.A.Bytes == 0 {
		p.layouts = p.Layouts()
	}
}

// loaded is a kernel that is written, compiled and checked at first use.
type loaded struct {
	ptx     string
	module  *driver.Module
	checked bool
	fault   error // a *KernelError, once checked
}

// ready returns nil if the kernel may be used.
func (l *loaded) ready(text func() string, selfCheck func() (fault string, err error)) error {
	if l.checked {
		return l.fault
	}
	if l.ptx == "" {
		l.ptx = text()
	}
	module, log, err := driver.Compile([]byte(l.ptx), kernel.Entry)
	var fault string
	if err == nil {
		l.module = &module
		fault, err = selfCheck()
	}
	switch e, fromDriver := errors.AsType[*driver.Error](err); {
	case fromDriver && e.KernelOnly():
		fault = e.Error()
	case errors.Is(err, errIdleWarp):
		fault = "failed its self-check: some warps gave no result. " + reportKernel
	case err != nil:
		return err
	}
	if l.checked = true; fault != "" {
		l.fault = &KernelError{fault, log}
	}
	return l.fault
}
