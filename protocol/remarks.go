package protocol

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

// remarks holds the fields of a result that only inform: those with the tag `wire:"remark"`, at any depth. Each part
// repeats the keys and indices that lead to such fields, and nothing else. The four lists run beside those of [lists].
//
// They travel under one key whose value is a map, since every release passes over that in silence. E is as in [lists].
type remarks[E any] struct {
	Result  E   `json:"result,omitempty"`
	Modes   []E `json:"modes,omitempty"`
	Dots    []E `json:"dots,omitempty"`
	Skipped []E `json:"skipped,omitempty"`
	More    []E `json:"more,omitempty"`
}

// setAt puts a remark at index i of a list, which it fills with nil as far as that.
func setAt(list *[]any, i int, remark any) {
	if remark != nil {
		*list = append(append(*list, make([]any, i-len(*list))...), remark)
	}
}

// itemAt returns what [setAt] put at index i.
func itemAt(list []raw, i int) raw {
	if i < len(list) {
		return list[i]
	}
	return nil
}

// takeRemarks returns a copy of v without its remarks, and those remarks, or nil if it has none.
func takeRemarks[T any](v T) (T, any) {
	taken := take(reflect.ValueOf(&v).Elem())
	return v, taken
}

// take clears the remarks in v. It copies each map, slice and pointer on the way to one, since others share them.
func take(v reflect.Value) any {
	if !hasRemarks(v.Type()) || v.IsZero() {
		return nil
	}
	byKey := map[string]any{}
	keep := func(key string, remark any) {
		if remark != nil {
			byKey[key] = remark
		}
	}
	switch v.Kind() {
	case reflect.Pointer:
		target := copyOf(v.Elem())
		v.Set(target.Addr())
		return take(target)
	case reflect.Slice, reflect.Array:
		if v.Kind() == reflect.Slice {
			v.Set(reflect.AppendSlice(reflect.MakeSlice(v.Type(), 0, v.Len()), v))
		}
		var list []any
		for i := range v.Len() {
			setAt(&list, i, take(v.Index(i)))
		}
		if list != nil {
			return list
		}
	case reflect.Map:
		bare := reflect.MakeMapWithSize(v.Type(), v.Len())
		for key, element := range v.Seq2() {
			element = copyOf(element)
			keep(key.String(), take(element))
			bare.SetMapIndex(key, element)
		}
		v.Set(bare)
	default:
		for _, f := range remarkFields(v.Type()) {
			if value := v.FieldByIndex(f.Index); !isRemark(f) {
				keep(keyOf(f), take(value))
			} else if !value.IsZero() {
				keep(keyOf(f), value.Interface())
				value.SetZero()
			}
		}
	}
	if len(byKey) == 0 {
		return nil
	}
	return byKey
}

// putRemarks undoes [takeRemarks] in what v points to. It sets no other field, and passes over a remark that it does
// not know or cannot read.
func (c codec) putRemarks(v any, data raw) { c.put(reflect.ValueOf(v).Elem(), data) }

func (c codec) put(v reflect.Value, data raw) {
	if data == nil {
		return
	}
	var list []raw
	var byKey map[string]raw
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && !v.IsNil():
		c.put(v.Elem(), data)
	case (kind == reflect.Slice || kind == reflect.Array) && c.lenient(data, &list) == nil:
		for i := range v.Len() {
			c.put(v.Index(i), itemAt(list, i))
		}
	case kind == reflect.Map && c.lenient(data, &byKey) == nil:
		for key, element := range v.Seq2() {
			element = copyOf(element)
			c.put(element, byKey[key.String()])
			v.SetMapIndex(key, element)
		}
	case kind == reflect.Struct && c.lenient(data, &byKey) == nil:
		for _, f := range remarkFields(v.Type()) {
			remark, value := byKey[keyOf(f)], v.FieldByIndex(f.Index)
			if !isRemark(f) {
				c.put(value, remark)
			} else if read := reflect.New(f.Type); remark != nil && c.lenient(remark, read.Interface()) == nil {
				value.Set(read.Elem())
			}
		}
	}
}

func copyOf(v reflect.Value) reflect.Value {
	c := reflect.New(v.Type()).Elem()
	c.Set(v)
	return c
}

func isRemark(f reflect.StructField) bool { return f.Tag.Get("wire") == "remark" }

func keyOf(f reflect.StructField) string {
	key, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return key
}

// hasRemarks reports whether a value of the type can hold a remark.
func hasRemarks(t reflect.Type) bool { return len(remarkFields(elementOf(t))) > 0 }

// elementOf returns the type that is left inside all pointers, lists and maps.
func elementOf(t reflect.Type) reflect.Type {
	for slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map}, t.Kind()) {
		t = t.Elem()
	}
	return t
}

var remarkFieldsByType sync.Map

// remarkFields lists the fields of a struct that are remarks or lead to one.
func remarkFields(t reflect.Type) []reflect.StructField {
	fields, known := remarkFieldsByType.Load(t)
	if !known {
		fields = slices.DeleteFunc(keyedFields(t), func(f reflect.StructField) bool { return !leadsToRemark(f, map[reflect.Type]bool{}) })
		remarkFieldsByType.Store(t, fields)
	}
	list, _ := fields.([]reflect.StructField)
	return list
}

func leadsToRemark(f reflect.StructField, seen map[reflect.Type]bool) bool {
	t := elementOf(f.Type)
	if isRemark(f) || seen[t] {
		return isRemark(f)
	}
	seen[t] = true
	return slices.ContainsFunc(keyedFields(t), func(inner reflect.StructField) bool { return leadsToRemark(inner, seen) })
}

// keyedFields lists the fields of a struct that travel, those of embedded structs included. Other types have none.
func keyedFields(t reflect.Type) []reflect.StructField {
	if t.Kind() != reflect.Struct {
		return nil
	}
	return slices.DeleteFunc(reflect.VisibleFields(t), func(f reflect.StructField) bool { return keyOf(f) == "" || keyOf(f) == "-" })
}
