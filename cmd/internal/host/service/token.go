package service

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// TokenVariable is the environment variable that may hold a join token.
const TokenVariable = "TCPROBE_JOIN"

// Token returns the join token: the one given, or that in a file ("-" is stdin), or that in the environment, or "".
// It takes the token out of the environment, which workers and external units inherit.
func Token(given, file string, stdin io.Reader) (string, error) {
	inherited := os.Getenv(TokenVariable)
	if err := os.Unsetenv(TokenVariable); err != nil || given != "" {
		return given, err
	}
	if file == "" {
		return inherited, nil
	}
	r := stdin
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return "", fmt.Errorf("cannot read the token: %w", err)
		}
		defer f.Close()
		r = f
	}
	// PowerShell's ">" writes UTF-16. The limit is above the token parser's own, which then reports the excess.
	token, err := io.ReadAll(io.LimitReader(text.Decode(r), 1<<20))
	if err == nil && strings.TrimSpace(string(token)) == "" {
		err = fmt.Errorf(`%s is empty: it should hold what "tcprobe invite" prints`, file)
	}
	return string(token), err
}
