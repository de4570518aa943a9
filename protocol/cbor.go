package protocol

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

var encoding, decoding, strictDecoding = codecs()

func codecs() (enc cbor.EncMode, dec, strict cbor.DecMode) {
	options := cbor.CoreDetEncOptions()
	options.Time = cbor.TimeUnix
	options.TextMarshaler = cbor.TextMarshalerTextString
	options.NilContainers = cbor.NilContainerAsEmpty
	options.OmitEmpty = cbor.OmitEmptyGoValue
	enc, err := options.EncMode()
	if err != nil {
		panic(err)
	}
	limits := cbor.DecOptions{
		DupMapKey:         cbor.DupMapKeyEnforcedAPF,
		IndefLength:       cbor.IndefLengthForbidden,
		TagsMd:            cbor.TagsForbidden,
		MaxNestedLevels:   maxNesting,
		MaxArrayElements:  MaxVectors,
		MaxMapPairs:       1024,
		FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
		TextUnmarshaler:   cbor.TextUnmarshalerTextString,
		// A driver's message in a local code page must not cost a result.
		UTF8: cbor.UTF8DecodeInvalid,
	}
	if dec, err = limits.DecMode(); err != nil {
		panic(err)
	}
	limits.ExtraReturnErrors = cbor.ExtraDecErrorUnknownField
	if strict, err = limits.DecMode(); err != nil {
		panic(err)
	}
	return enc, dec, strict
}

func decode(data []byte, v any) error {
	if err := checkItems(data); err != nil {
		return err
	}
	return decoding.Unmarshal(data, v)
}

func checkItems(data []byte) error {
	if len(data) > maxItems && countItems(data) > maxItems {
		return fmt.Errorf("it holds more than %d values", maxItems)
	}
	return nil
}

// countItems counts the heads in CBOR data. One byte of it can become a large Go struct, so a limit on bytes alone
// does not bound the decoder's memory.
func countItems(data []byte) (items int) {
	for ; len(data) > 0; items++ {
		major, argument := data[0]>>5, uint64(data[0]&31)
		data = data[1:]
		if argument >= 24 {
			width := min(1<<(argument-24), len(data))
			argument = 0
			for _, b := range data[:width] {
				argument = argument<<8 | uint64(b)
			}
			data = data[width:]
		}
		if major == 2 || major == 3 { // a string's bytes follow its head
			data = data[min(argument, uint64(len(data))):]
		}
	}
	return items
}
