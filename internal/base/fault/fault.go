// Package fault turns panics into errors, so that a fault of tcprobe's does not end the program that called it.
package fault

import "fmt"

// Error is a panic that was caught.
type Error struct{ Value any }

func (e *Error) Error() string {
	return fmt.Sprintf(`tcprobe met a fault of its own (%v): please report it, with the output of "tcprobe doctor"`, e.Value)
}

// Catch stores a panic in err. It must be deferred.
func Catch(err *error) {
	if p := recover(); p != nil {
		*err = &Error{p}
	}
}
