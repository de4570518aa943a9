package gemm

import (
	"io"

	"github.com/tcprobe/tcprobe/internal/base/memory"
)

// spool writes one buffer while the next is being filled.
type spool struct {
	out             io.Writer
	size            int
	filling, behind []byte
	written         chan error // of the write that is under way, if there is one
}

// next returns room for n bytes, at most the spool's size. They are written some time after the next call.
func (s *spool) next(n int) ([]byte, error) {
	if len(s.filling)+n > s.size {
		if err := s.wait(); err != nil {
			return nil, err
		}
		full, written := s.filling, make(chan error, 1)
		s.filling, s.behind, s.written = s.behind[:0], full, written
		go func() {
			_, err := s.out.Write(full)
			written <- err
		}()
	}
	if s.filling == nil {
		s.filling = memory.Allocate(s.size)[:0]
	}
	s.filling = s.filling[:len(s.filling)+n]
	return s.filling[len(s.filling)-n:], nil
}

func (s *spool) wait() (err error) {
	if s.written != nil {
		err, s.written = <-s.written, nil
	}
	return err
}

func (s *spool) flush() error {
	err := s.wait()
	if err == nil {
		_, err = s.out.Write(s.filling)
	}
	return err
}
