package text

import (
	"io"
	"strings"
	"testing"
)

func TestControlCharactersAreSpelledOut(t *testing.T) {
	in := "lab\x1b[31m\n\u202e\u009b\xff→é"
	if got, want := Line(in), `lab\x1b[31m\n\u202e\u009b`+"\uFFFD→é"; got != want {
		t.Errorf("Line = %q, want %q", got, want)
	}
	if got, want := Lines("a\r\n\tb"), "a\\r\n\tb"; got != want {
		t.Errorf("Lines = %q, want %q", got, want)
	}
}

func TestDecodeFollowsTheMark(t *testing.T) {
	for _, in := range []string{"aé", "\xef\xbb\xbfaé", "\xff\xfea\x00\xe9\x00", "\xfe\xff\x00a\x00\xe9"} {
		if got, err := io.ReadAll(Decode(strings.NewReader(in))); err != nil || string(got) != "aé" {
			t.Errorf("Decode(%q) = %q, %v", in, got, err)
		}
	}
}
