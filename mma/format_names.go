package mma

import (
	"fmt"
	"slices"
	"strings"
)

const p3109Prefix = "binary"

// allNames returns the format's name, its type in arrays if it has one, and its aliases. Up to 8 bits they follow from
// the parameters as they do in ml_dtypes, except that the name leaves out "fn".
func (r row) allNames() (name, arrayType string, aliases []string) {
	given, bits := strings.Fields(r.names), 1+r.exponent+r.fraction+r.padding
	switch {
	case strings.HasPrefix(r.names, p3109Prefix), r.padding > 0:
		return given[0], "", given[1:]
	case bits > 8:
		return given[0], given[1], given[2:]
	}
	name, usualBias, suffix := fmt.Sprintf("e%dm%d", r.exponent, r.fraction), int16(1)<<(r.exponent-1), "fnuz"
	if r.specials != signNaN {
		usualBias, suffix = usualBias-1, ""
	}
	if r.bias != usualBias {
		name += fmt.Sprint("b", r.bias)
	}
	name += suffix
	if arrayType = fmt.Sprintf("float%d_%s", bits, name); r.specials == oneNaN || r.specials == allFinite {
		arrayType += "fn"
	}
	return name, arrayType, append(given, fmt.Sprint("fp", bits, name))
}

var names, arrayTypes, formatsByKey = func() (names, arrayTypes [1 << 8]string, byKey map[string]Format) {
	byKey = map[string]Format{}
	for _, f := range Formats() {
		var aliases []string
		names[f], arrayTypes[f], aliases = rows[f].allNames()
		for _, name := range append(aliases, names[f], arrayTypes[f]) {
			byKey[formatKey(name)] = f
		}
	}
	delete(byKey, "")
	return names, arrayTypes, byKey
}()

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

func formatKey(name string) string { return separators.Replace(strings.ToLower(name)) }

// ParseFormat reads a format's name or a usual alias, such as "half" or "fp8-e4m3", in any letter case.
func ParseFormat(name string) (Format, error) {
	f, known := formatsByKey[formatKey(name)]
	if !known {
		return 0, fmt.Errorf("unknown format %.40q: use one of %s", name, FormatUsage())
	}
	return f, nil
}

// FormatUsage lists the common formats and gives the pattern of the others, for help texts.
func FormatUsage() string {
	var common []string
	for _, f := range slices.DeleteFunc(Formats(), func(f Format) bool { return !f.Common() }) {
		common = append(common, f.String())
	}
	return strings.Join(common, ", ") + ", or IEEE P3109's binaryKpPse and binaryKpPsf " +
		"(K = 4 to 8 bits, precision P < K, with and without infinities), as in binary8p4se"
}

// Common reports whether lists for users name the format, and do not leave it to a pattern as they do P3109's.
func (f Format) Common() bool { return !strings.HasPrefix(names[f], p3109Prefix) }

// String returns the format's name, such as "fp16". It is empty for the zero value.
func (f Format) String() string { return names[f] }

// ArrayType is the name of the format's type in NumPy or ml_dtypes, such as "float8_e4m3fn". It is empty if they have
// none. An array then holds tf32 as float32, and any other format as raw bits.
func (f Format) ArrayType() string { return arrayTypes[f] }

// MarshalText writes the format's name.
func (f Format) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads what [ParseFormat] reads. Empty text is the zero value.
func (f *Format) UnmarshalText(text []byte) (err error) {
	*f = 0
	if len(text) > 0 {
		*f, err = ParseFormat(string(text))
	}
	return err
}
