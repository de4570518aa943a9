// Package npy reads and writes the headers of NumPy's .npy files, in versions 1.0 to 3.0 of the format.
//
// It parses the header itself because npyio panics on a damaged one, allocates whatever length it claims, and
// lacks version 3.0.
package npy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/shape"
)

const maxHeader = 1 << 16

// Magic starts every file.
const Magic = "\x93NUMPY"

// Type is the type of an element.
type Type struct {
	Kind byte // NumPy's letter, such as 'f' for floating point, 'u' for unsigned or 'V' for plain bytes
	Size int  // in bytes
}

// String returns NumPy's name, such as "float16".
func (t Type) String() string {
	if name, ok := map[byte]string{'f': "float", 'u': "uint", 'i': "int", 'c': "complex", 'V': "void"}[t.Kind]; ok {
		return name + strconv.Itoa(8*t.Size)
	}
	if t.Kind == 'b' {
		return "bool"
	}
	return string(t.Kind) + strconv.Itoa(t.Size)
}

// Shape is the length of each dimension.
type Shape = shape.Shape

// Header describes an array.
type Header struct {
	Type      Type
	BigEndian bool
	Fortran   bool // whether the first index changes fastest
	Shape     Shape
}

// Bytes returns the start of a file that holds the array.
func (h Header) Bytes() []byte {
	order, fortran := '<', "False"
	if h.Type.Size == 1 {
		order = '|'
	} else if h.BigEndian {
		order = '>'
	}
	if h.Fortran {
		fortran = "True"
	}
	const prefix, alignment = len(Magic) + 4, 64
	text := fmt.Sprintf("{'descr': '%c%c%d', 'fortran_order': %s, 'shape': %v, }", order, h.Type.Kind, h.Type.Size, fortran, h.Shape)
	text += strings.Repeat(" ", alignment-1-(prefix+len(text))%alignment) + "\n"
	return append(binary.LittleEndian.AppendUint16([]byte(Magic+"\x01\x00"), uint16(len(text))), text...)
}

var errShortHeader = errors.New("it is truncated within its header: copy or save it again")

// ReadHeader reads the start of a file, and leaves r at the first element.
func ReadHeader(r io.Reader) (Header, error) {
	start, err := io.ReadAll(io.LimitReader(r, int64(len(Magic))+2))
	switch {
	case err != nil:
		return Header{}, err
	case len(start) == 0:
		return Header{}, errors.New("it is empty: save an array in it with numpy.save")
	case bytes.HasPrefix(start, []byte("PK")):
		return Header{}, errors.New("it is a zip archive, such as an .npz file, which cannot be read from a pipe or from another archive")
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return Header{}, errors.New("it is gzipped: unpack it with gunzip")
	case bytes.Contains(start, []byte("N\x00U")), bytes.Index(start, []byte("NUM")) > 1: // encoded again, as UTF-16 or UTF-8
		return Header{}, errors.New("it was changed by an editor or a transfer in text mode: copy it again as binary, or save it again")
	case !strings.HasPrefix(Magic, string(start[:min(len(start), len(Magic))])):
		return Header{}, errors.New("it is not an .npy file, nor .npz or .safetensors: save the array with numpy.save")
	case len(start) < len(Magic)+2:
		return Header{}, errShortHeader
	}
	major, minor := start[len(Magic)], start[len(Magic)+1]
	if major < 1 || major > 3 || minor != 0 {
		return Header{}, fmt.Errorf("it has version %d.%d of the .npy format: save it in 1.0, 2.0 or 3.0", major, minor)
	}
	var field [4]byte
	if err := fill(r, field[:min(2*major, 4)]); err != nil {
		return Header{}, err
	}
	length := binary.LittleEndian.Uint32(field[:])
	if length > maxHeader {
		return Header{}, fmt.Errorf("its header claims %d bytes, and the limit is %d: save it again", length, maxHeader)
	}
	text := make([]byte, length)
	if err := fill(r, text); err != nil {
		return Header{}, err
	}
	return parseHeader(string(text))
}

func fill(r io.Reader, buffer []byte) error {
	_, err := io.ReadFull(r, buffer)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errShortHeader
	}
	return err
}

// The header is a Python dictionary with three keys, in any order.
var (
	entryPattern = regexp.MustCompile(`^\s*['"](\w+)['"]\s*:\s*('[^']*'|"[^"]*"|True|False|\([^()]*\))\s*(?:,|$)`)
	typePattern  = regexp.MustCompile(`^['"]([<>|=]?)([fuicbV])([1-9]\d?)['"]$`)
	shapePattern = regexp.MustCompile(`^\(\s*(\d+L?\s*,\s*)*(\d+L?\s*)?\)$`) // Python 2 wrote the L
	fieldsStart  = regexp.MustCompile(`['"]descr['"]\s*:\s*\[`)
	digits       = regexp.MustCompile(`\d+`)
)

func parseHeader(text string) (Header, error) {
	if fieldsStart.MatchString(text) {
		return Header{}, errors.New("it holds records with named fields: save one field alone")
	}
	damaged := fmt.Errorf("its header is damaged (%.80q): copy or save it again", strings.TrimSpace(text))
	rest, opened := strings.CutPrefix(strings.TrimSpace(text), "{")
	rest, closed := strings.CutSuffix(rest, "}")
	entries := map[string]string{}
	for strings.TrimSpace(rest) != "" {
		match := entryPattern.FindStringSubmatch(rest)
		if match == nil || entries[match[1]] != "" {
			return Header{}, damaged
		}
		entries[match[1]], rest = match[2], rest[len(match[0]):]
	}
	order := entries["fortran_order"]
	if !opened || !closed || len(entries) != 3 || entries["descr"] == "" || order != "True" && order != "False" ||
		!shapePattern.MatchString(entries["shape"]) {
		return Header{}, damaged
	}
	match := typePattern.FindStringSubmatch(entries["descr"])
	if match == nil {
		return Header{}, fmt.Errorf("its elements have the type %.20q, and are not numbers: save it with .astype('float32')",
			strings.Trim(entries["descr"], `'"`))
	}
	h := Header{Type: Type{Kind: match[2][0]}, BigEndian: match[1] == ">", Fortran: order == "True", Shape: Shape{}}
	h.Type.Size, _ = strconv.Atoi(match[3])
	for _, number := range digits.FindAllString(entries["shape"], -1) {
		n, err := strconv.Atoi(number)
		if err != nil {
			return Header{}, damaged
		}
		h.Shape = append(h.Shape, n)
	}
	return h, h.Shape.Check()
}
