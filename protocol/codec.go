package protocol

import (
	"bytes"
	"encoding/json"
	"reflect"
)

// codec reads CBOR or JSON, whose keys are the same.
type codec struct {
	strict  func(data []byte, v any) error // refuses a key for which v has no field
	lenient func(data []byte, v any) error
}

var (
	cborCodec = codec{strictDecoding.Unmarshal, decoding.Unmarshal}
	jsonCodec = codec{func(data []byte, v any) error {
		d := json.NewDecoder(bytes.NewReader(data))
		d.DisallowUnknownFields()
		return d.Decode(v)
	}, json.Unmarshal}
)

// decode fills the struct that v points to. It returns the values that have no place there, under paths such as
// "twin.sticky".
func (c codec) decode(data []byte, v any) (unknown map[string]any, err error) {
	if c.strict(data, v) == nil {
		return nil, nil
	}
	reflect.ValueOf(v).Elem().SetZero()
	if err := c.lenient(data, v); err != nil {
		return nil, err
	}
	var tree any
	if err := c.lenient(data, &tree); err != nil {
		return nil, err
	}
	unknown = map[string]any{}
	findUnknown(reflect.ValueOf(tree), reflect.TypeOf(v), "", unknown)
	return unknown, nil
}

// findUnknown walks a tree of maps and lists beside the type that it was decoded into.
func findUnknown(tree reflect.Value, t reflect.Type, path string, unknown map[string]any) {
	if tree.Kind() == reflect.Interface {
		tree = tree.Elem()
	}
	switch {
	case t == reflect.TypeFor[raw]():
	case t.Kind() == reflect.Pointer:
		findUnknown(tree, t.Elem(), path, unknown)
	case (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && tree.Kind() == reflect.Slice,
		t.Kind() == reflect.Map && tree.Kind() == reflect.Map:
		for _, element := range tree.Seq2() {
			findUnknown(element, t.Elem(), path, unknown)
		}
	case t.Kind() == reflect.Struct && tree.Kind() == reflect.Map:
		fields := fieldsByKey(t)
		for key, value := range tree.Seq2() {
			name, _ := key.Interface().(string)
			if field, ok := fields[name]; ok {
				findUnknown(value, field, path+name+".", unknown)
			} else {
				unknown[path+name] = value.Interface()
			}
		}
	}
}

func fieldsByKey(t reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	for _, f := range keyedFields(t) {
		fields[keyOf(f)] = f.Type
	}
	return fields
}

// raw is a value that is still in CBOR or JSON.
type raw []byte

func (r *raw) UnmarshalCBOR(data []byte) error {
	*r = bytes.Clone(data)
	return nil
}

func (r *raw) UnmarshalJSON(data []byte) error { return r.UnmarshalCBOR(data) }
