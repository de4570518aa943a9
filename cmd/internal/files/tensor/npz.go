package tensor

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
)

// The limits of an .npz file.
const (
	maxDirectory = 32 << 20
	maxUnpacked  = 8 << 30
)

var errDirectory = fmt.Errorf("its list of arrays is over the limit of %d MiB: save the arrays that you need by themselves", maxDirectory>>20)

// rationed gives out only so many bytes.
type rationed struct {
	io.ReaderAt
	left int64
}

func (r *rationed) ReadAt(p []byte, offset int64) (int, error) {
	if r.left -= int64(len(p)); r.left < 0 {
		return 0, errDirectory
	}
	return r.ReaderAt.ReadAt(p, offset)
}

// member says what a fault in unpacking means.
type member struct{ io.Reader }

func (m member) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damagedArchive(err)
	}
	return n, err
}

func damagedArchive(err error) error {
	return fmt.Errorf("it is cut short or damaged (%w): copy it again as binary, or save it again", err)
}

func fromNPZ(file *io.SectionReader, name string) (*Tensor, error) {
	source := &rationed{file, maxDirectory}
	archive, err := zip.NewReader(source, file.Size())
	if errors.Is(err, errDirectory) {
		return nil, err
	} else if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // nothing is unpacked to a path
		return nil, damagedArchive(err)
	}
	source.left = math.MaxInt64
	members := map[string]*zip.File{}
	for _, f := range archive.File {
		if strings.HasSuffix(f.Name, "/data.pkl") {
			return nil, errors.New("it is a file of torch.save, which holds a program: save its tensors with safetensors.torch.save_file")
		}
		// As in NumPy, the last of two members of one name counts.
		if key, ok := strings.CutSuffix(f.Name, ".npy"); ok && !strings.HasPrefix(key, "__MACOSX/") {
			members[key] = f
		}
	}
	if members[name] == nil {
		name = strings.TrimSuffix(name, ".npy")
	}
	f, err := choose(members, name, nil)
	switch {
	case err != nil:
		return nil, err
	case f.Flags&1 != 0 || f.Method != zip.Store && f.Method != zip.Deflate:
		return nil, errors.New("it is encrypted, or compressed as NumPy does not: save it with numpy.savez or numpy.savez_compressed")
	case f.CompressedSize64 > uint64(file.Size()), f.Method == zip.Store && f.UncompressedSize64 != f.CompressedSize64:
		return nil, damagedArchive(zip.ErrFormat)
	case f.Method == zip.Deflate && f.UncompressedSize64 > maxUnpacked:
		return nil, fmt.Errorf("it unpacks to %d bytes, and the limit is %d GiB: save it without compression, with numpy.savez",
			f.UncompressedSize64, maxUnpacked>>30)
	}
	r, err := f.Open()
	if err != nil {
		return nil, damagedArchive(err)
	}
	return fromNPY(member{r}, int64(f.UncompressedSize64))
}
