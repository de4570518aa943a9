package vectorfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

func BenchmarkRead(b *testing.B) {
	for name, write := range map[string]func(uint64) string{
		"bits":     mma.FP16.Hex,
		"decimals": func(bits uint64) string { return fmt.Sprint(mma.FP16.Float(bits)) },
		"rounded":  func(bits uint64) string { return fmt.Sprintf("%.18e", mma.FP16.Float(bits)/3) },
	} {
		var file strings.Builder
		file.WriteString(head)
		for i := range uint64(50_000) {
			file.WriteString(write(0x3000+i*37%0x1000) + string(",,,,\n"[i%5]))
		}
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(file.Len()))
			for b.Loop() {
				if _, _, err := readAll(b.Context(), strings.NewReader(file.String())); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
