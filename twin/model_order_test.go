package twin_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/twin"
)

func TestEqualOrdersHaveOneText(t *testing.T) {
	for text, want := range map[string]string{
		"((c 0-7) 8-15)":       "((c 0-7) 8-15)",
		" ( 3 2(1 0\tc ) ) ":   "((c 0-1) 2-3)",
		"((2 3) (c (1 0)))":    "(((0-1) c) (2-3))",
		"(c ((3 1) (0 2-2)) )": "(((0 2) (1 3)) c)",
	} {
		if order, err := twin.ParseOrder(text); err != nil || order.String() != want {
			t.Errorf("%q reads as %v (%v), want %s", text, order, err, want)
		}
	}
}

func TestABadOrderNamesItsFault(t *testing.T) {
	for text, want := range map[string]string{
		"":                          "1 to 513 blocks",
		"(0 1)":                     "adds c once, not 0 times",
		"((c 0) c 1)":               "adds c once, not 2 times",
		"(c 0 2)":                   "each of the products",
		"(c 0 0)":                   "each of the products",
		"(c 0-256)":                 "below 256",
		"(c 3-1)":                   "not a new position",
		"(c 0":                      "not closed",
		"(c 0))":                    "outside every block",
		"(c 0) (1)":                 "must be added once",
		"((c) 0)":                   "needs a product or two other terms",
		strings.Repeat("(", 100000): "longer than",
	} {
		if _, err := twin.ParseOrder(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzParseOrder(f *testing.F) {
	for _, seed := range []string{"((c 0-7) 8-15)", "(((0 2) (1 3)) c)", "(c 0-255)", "(c +0)", "(("} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		order, err := twin.ParseOrder(text)
		if err != nil {
			return
		}
		if again, err := twin.ParseOrder(order.String()); err != nil || !again.Equal(order) || again.K() < 1 {
			t.Errorf("%q reads as %v, and that as %v (%v)", text, order, again, err)
		}
	})
}

func TestAModelSurvivesJSON(t *testing.T) {
	for _, gpu := range twin.Catalogue() {
		for _, e := range gpu.All() {
			data, err := json.Marshal(e.Model)
			if err != nil {
				t.Fatal(err)
			}
			var back twin.Model
			if err := json.Unmarshal(data, &back); err != nil {
				t.Fatalf("%s: %v", data, err)
			}
			if !back.Equal(e.Model) {
				t.Fatalf("%s came back as %+v", data, back)
			}
		}
	}
}
