package execunit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// locate finds the file that a path names. Only a bare name that is not in the current folder is sought on PATH.
func locate(path string) (string, error) {
	if path == "" {
		return "", errors.New("name a program, as in exec:./my-unit")
	}
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return filepath.Abs(path)
	}
	if file, err := exec.LookPath(path); err == nil {
		return file, nil
	}
	switch {
	case err == nil:
		return "", errors.New("it is a folder: name a program")
	case errors.Is(err, fs.ErrNotExist):
		return "", errors.New("there is no such file. No shell runs it, so put any arguments in a script, and name that")
	default:
		return "", err
	}
}

// whyNotStarted adds the remedy to the system's error, which for a script often blames the wrong file.
func whyNotStarted(file string, err error) error {
	if runtime.GOOS == "windows" {
		return fmt.Errorf("%w; name an .exe file, or a .cmd file that starts your script", err)
	}
	var start []byte
	if f, openErr := os.Open(file); openErr == nil {
		start, _ = io.ReadAll(io.LimitReader(f, 256))
		_ = f.Close()
	}
	first, _, _ := bytes.Cut(start, []byte("\n"))
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; make it executable with chmod +x", err)
	case !bytes.HasPrefix(first, []byte("#!")):
		return fmt.Errorf("%w; it must be a program for this machine, or start with a line such as #!/usr/bin/env python3", err)
	case bytes.HasSuffix(first, []byte("\r")):
		return errors.New("its #! line ends with a carriage return: save it with Unix line endings")
	default:
		return fmt.Errorf("%w; check the interpreter in its first line, %s", err, excerpt(first, 120))
	}
}
