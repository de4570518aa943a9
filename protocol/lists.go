package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// lists is a result as it travels. Modes, Dots and Skipped hold what the first release reads rightly, and More the
// rest. E is any for a writer. For a reader it is raw, so that an entry which cannot be read costs only itself.
type lists[E any] struct {
	DeviceResult
	Modes   []E        `json:"modes"`
	Dots    []E        `json:"dots,omitempty"`
	Skipped []E        `json:"skipped,omitempty"`
	More    []later[E] `json:"more,omitempty"`
	Remarks E          `json:"remarks,omitempty"` // holds [remarks]
}

// later is one entry that belongs at index At of one of the lists. A reader takes it only if it knows all of it.
type later[E any] struct {
	Label     string `json:"label"` // names it for a reader that does not
	At        int    `json:"at"`
	Mode      E      `json:"mode,omitempty"`
	Dots      E      `json:"dots,omitempty"`
	Skipped   E      `json:"skipped,omitempty"`
	Benchmark E      `json:"benchmark,omitempty"`
}

// split sorts a result's entries into the lists in which they travel, and sets their remarks apart.
func split(r DeviceResult) lists[any] {
	w, apart := lists[any]{DeviceResult: r, Modes: []any{}}, remarks[any]{}
	w.DeviceResult.Modes, w.DeviceResult.Dots, w.DeviceResult.Skipped, w.Benchmarks = nil, nil, nil, nil
	w.DeviceResult, apart.Result = takeRemarks(w.DeviceResult)
	addFirst := func(list, beside *[]any, e, remark any) {
		setAt(beside, len(*list), remark)
		*list = append(*list, e)
	}
	addLater := func(e later[any], remark any) {
		setAt(&apart.More, len(w.More), remark)
		w.More = append(w.More, e)
	}
	for i, m := range r.Modes {
		if m, remark := takeRemarks(withWholeNumbers(m)); classic(m) {
			addFirst(&w.Modes, &apart.Modes, m, remark)
		} else {
			addLater(later[any]{Label: m.Op().String(), At: i, Mode: m}, remark)
			standIn(&w, m)
		}
	}
	for i, d := range r.Dots {
		if d, remark := takeRemarks(d); classic(d) {
			addFirst(&w.Dots, &apart.Dots, d, remark)
		} else {
			addLater(later[any]{Label: d.Op().String(), At: i, Dots: d}, remark)
		}
	}
	for i, s := range r.Skipped {
		if s, remark := takeRemarks(s); classic(s) {
			addFirst(&w.Skipped, &apart.Skipped, s, remark)
		} else {
			addLater(later[any]{Label: s.Op().String(), At: i, Skipped: s}, remark)
		}
	}
	for i, b := range r.Benchmarks {
		b, remark := takeRemarks(b)
		addLater(later[any]{Label: benchLabel + b.Op().String(), At: i, Benchmark: b}, remark)
	}
	if !reflect.ValueOf(apart).IsZero() {
		w.Remarks = apart
	}
	if len(w.More) > 0 && len(w.Modes)+len(w.Dots)+len(w.Skipped) == 0 {
		w.Unmatched = cmp.Or(w.Unmatched, standInReason) // or the first release would say that nothing ran
	}
	return w
}

// reader joins the lists of one result.
type reader struct {
	codec
	result DeviceResult
	// memory, if set, gives the summaries of modes in their place, and recalled holds their JSON.
	memory   *Summariser
	recalled map[mma.Op][]byte
}

// join decodes and validates a result.
func (r *reader) join(data []byte) (DeviceResult, error) {
	var w lists[raw]
	unknown, err := r.decode(data, &w)
	if err != nil {
		return DeviceResult{}, err
	}
	if max(len(w.Modes), len(w.Dots), len(w.Skipped), len(w.More)/3) > maxModes {
		return DeviceResult{}, errTooManyModes
	}
	var apart remarks[raw]
	_ = r.lenient(w.Remarks, &apart) // what cannot be read of them is passed over
	r.result = w.DeviceResult
	r.putRemarks(&r.result, apart.Result)
	for _, key := range slices.Sorted(maps.Keys(unknown)) {
		if list, _ := unknown[key].([]any); len(list) > 0 && !strings.Contains(key, ".") {
			r.leaveOut(fmt.Sprintf("the list %.40q", key), errors.New("this release does not know it"))
		}
	}
	r.result.Modes = readFirst(r, w.Modes, apart.Modes, validateMode)
	r.result.Dots = readFirst(r, w.Dots, apart.Dots, validateDots)
	r.result.Skipped = readFirst(r, w.Skipped, apart.Skipped, validateSkipped)
	standIns := r.takeStandIns()
	for i, e := range w.More {
		switch remark := itemAt(apart.More, i); {
		case e.Mode != nil:
			readLater(r, &r.result.Modes, e, e.Mode, remark, validateMode)
		case e.Dots != nil:
			readLater(r, &r.result.Dots, e, e.Dots, remark, validateDots)
		case e.Skipped != nil:
			readLater(r, &r.result.Skipped, e, e.Skipped, remark, validateSkipped)
		case e.Benchmark != nil:
			readLater(r, &r.result.Benchmarks, e, e.Benchmark, remark, validateBenchmark)
		default:
			r.leaveOut(e.Label, errors.New("it is of a kind that this release does not know"))
		}
	}
	for _, m := range standIns {
		if !slices.ContainsFunc(r.result.Modes, func(n probes.Result) bool { return n.Op() == m.Op() }) {
			r.result.Modes = append(r.result.Modes, m) // its verification failed, whatever else could not be read
		}
	}
	r.result.Time = r.result.Time.UTC()
	return r.result, r.result.Validate()
}

// takeStandIns removes what was written for the first release alone, and returns the modes among that.
func (r *reader) takeStandIns() (modes []probes.Result) {
	d := &r.result
	d.Modes = slices.DeleteFunc(d.Modes, func(m probes.Result) bool {
		standsIn := slices.Contains(m.Notes, standInNote)
		if standsIn {
			modes = append(modes, m)
		}
		return standsIn
	})
	if d.Skipped = slices.DeleteFunc(d.Skipped, func(s Skipped) bool { return s.Reason == standInReason }); len(d.Skipped) == 0 {
		d.Skipped = nil
	}
	if d.Unmatched == standInReason {
		d.Unmatched = ""
	}
	return modes
}

// readFirst reads a list that the first release reads too. No writer puts a field there that changes an entry's
// meaning, so an unknown one is only reported, unless it is a twin's. An entry that contradicts itself in the first
// release's own words is damaged, and is kept for [DeviceResult.Validate] to refuse.
func readFirst[T entry](r *reader, entries, beside []raw, validate func(T) error) (list []T) {
	for i, data := range entries {
		e, known := recall[T](r, data, itemAt(beside, i))
		if known {
			list = append(list, e)
			continue
		}
		unknown, err := r.decode(data, &e)
		if err == nil && !classic(e) {
			err = validate(e)
		}
		for key := range unknown {
			if strings.Contains("."+key, ".twin.") {
				err = unknownFields(unknown)
			}
		}
		if err != nil {
			r.leaveOut(r.label(data), err)
			continue
		}
		r.putRemarks(&e, itemAt(beside, i))
		if list = append(list, e); len(unknown) > 0 {
			r.leaveOut("a part of "+e.Op().String(), unknownFields(unknown))
		}
	}
	return list
}

type entry interface{ Op() mma.Op }

func readLater[T entry](r *reader, list *[]T, at later[raw], data, remark raw, validate func(T) error) {
	e, known := recall[T](r, data, remark)
	if !known {
		unknown, err := r.decode(data, &e)
		switch {
		case err != nil:
		case len(unknown) > 0:
			err = unknownFields(unknown)
		default:
			err = validate(e)
		}
		if err != nil {
			r.leaveOut(at.Label, err)
			return
		}
		r.putRemarks(&e, remark)
	}
	*list = slices.Insert(*list, min(max(at.At, 0), len(*list)), e)
}

func unknownFields(unknown map[string]any) error {
	return fmt.Errorf("it has the field %.60q, which this release does not know", slices.Min(slices.Collect(maps.Keys(unknown))))
}

// label names an entry that could not be read, as [mma.Op.String] would.
func (r *reader) label(data raw) string {
	var m struct {
		Instruction string `json:"instruction"`
		In          string `json:"in"`
		Out         string `json:"out"`
	}
	if r.lenient(data, &m) != nil || reflect.ValueOf(m).IsZero() {
		return "a mode"
	}
	return m.Instruction + " " + m.In + "→" + m.Out
}

func (r *reader) leaveOut(what string, why error) {
	reason, _, _ := strings.Cut(why.Error(), ": use one of")
	if _, last, found := strings.Cut(reason, ": unknown "); found { // without the decoder's talk of Go types
		reason = "unknown " + last
	}
	if len(r.result.LeftOut) < maxLeftOut {
		r.result.LeftOut = append(r.result.LeftOut, LeftOut{text.Clip(what, MaxName), text.Clip(reason, MaxReason)})
	}
}
