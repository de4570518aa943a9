package npy

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
)

func version1(dictionary string) string {
	return Magic + "\x01\x00" + string(binary.LittleEndian.AppendUint16(nil, uint16(len(dictionary)))) + dictionary
}

func withShape(shape string) string {
	return version1("{'descr': '<f4', 'fortran_order': False, 'shape': " + shape + "}")
}

var readable = map[string]Header{
	version1("{'descr': '>f2', 'fortran_order': True, 'shape': (2, 3), }   \n"):            {Type{'f', 2}, true, true, Shape{2, 3}},
	version1(`{"shape":(7,),"fortran_order":False,"descr":"|u1"}`):                         {Type{'u', 1}, false, false, Shape{7}},
	Magic + "\x03\x00\x34\x00\x00\x00{'descr':'<V2', 'fortran_order':False, 'shape':()  }": {Type{'V', 2}, false, false, Shape{}},
	withShape("(0L, 4L)"): {Type{'f', 4}, false, false, Shape{0, 4}},
}

func TestHeadersThatOtherWritersMake(t *testing.T) {
	for file, want := range readable {
		if got, err := ReadHeader(strings.NewReader(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", file, got, err)
		}
	}
}

var refused = map[string]string{
	"":                                 "it is empty",
	"PK\x03\x04 and so on":             ".npz",
	"\x1f\x8b\x08 and so on":           "gunzip",
	"\xff\xfe\x1c\x20N\x00U\x00":       "text mode",
	"\xef\xbf\xbdNUMPY":                "text mode",
	"1,2,3\n4,5,6\n":                   "not an .npy file",
	Magic[:3]:                          "truncated",
	withShape("(1,)")[:30]:             "truncated",
	Magic + "\x04\x00\x00\x00":         "version 4.0",
	Magic + "\x02\x00\xff\xff\xff\xff": "limit is 65536",

	withShape("(-1, 2)"):                                "damaged",
	withShape("(1 2)"):                                  "damaged",
	withShape("(99999999999999999999,)"):                "damaged",
	withShape("(1,), 'shape': (2,)"):                    "damaged",
	withShape("(4294967296, 4294967296)"):               "over the limit",
	withShape("(0, 4294967296, 4294967296)"):            "over the limit",
	withShape("(" + strings.Repeat("1,", 33) + ")"):     "33 dimensions",
	version1("{'descr': '<f4', 'shape': (1,)}"):         "damaged",
	version1("{'descr': [('x', '<f4')], 'shape': (1,)"): "named fields",

	version1("{'descr': '|O', 'fortran_order': False, 'shape': (1,)}"): "not numbers",
}

func TestRefusals(t *testing.T) {
	for file, want := range refused {
		if _, err := ReadHeader(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func FuzzReadHeader(f *testing.F) {
	for file := range readable {
		f.Add([]byte(file))
	}
	for file := range refused {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		h, err := ReadHeader(bytes.NewReader(file))
		if err != nil {
			return
		}
		h.BigEndian = h.BigEndian && h.Type.Size > 1
		written := h.Bytes()
		again, err := ReadHeader(bytes.NewReader(written))
		if err != nil || !reflect.DeepEqual(again, h) || len(written)%64 != 0 || h.Shape.Len() < 0 || h.Shape.Len() > 1<<34 {
			t.Errorf("%+v was written as %q and read as %+v, %v", h, written, again, err)
		}
	})
}
