package store

import (
	"bytes"
	"encoding/binary"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/protocol"
)

// reread summarises again the results that an earlier release could read only in part, as when agents were upgraded
// before their controller. Runs whose summaries differ only in their device come from one release and one kind of
// device, so if the first of them gains nothing, the others are not opened.
func (t *Tx) reread() error {
	type run struct {
		id     int64
		device string
		pieces []byte
	}
	var runs []run
	var r run
	if err := t.each("SELECT id, device, pieces FROM runs WHERE NOT dots ORDER BY id DESC", nil, []any{&r.id, &r.device, &r.pieces}, func() error {
		runs = append(runs, r)
		return nil
	}); err != nil {
		return err
	}
	afterDevice := func(pieces []byte) []byte {
		_, n := binary.Uvarint(pieces)
		return pieces[max(n, 0):]
	}
	whole := map[string]bool{}
	for _, r := range runs {
		if whole[string(afterDevice(r.pieces))] {
			continue
		}
		var data []byte
		if err := t.row("SELECT coalesce((SELECT data FROM results WHERE run = ?), x'')", r.id).Scan(&data); err != nil {
			return err
		}
		result, err := t.summariser.Summarise(data)
		if err != nil || result.ID != r.device {
			continue // its summary says why, or is all that is left of it
		}
		pieces, err := t.summarise(result)
		if err == nil && !bytes.Equal(pieces, r.pieces) {
			state, reason := outcome(result.DeviceResult)
			err = t.exec("UPDATE runs SET pieces = ?, finding = ?, outcome = ?, reason = ? WHERE id = ?",
				pieces, hasFinding(result.DeviceResult), state, text.Clip(reason, protocol.MaxReason), r.id)
		}
		if err != nil {
			return err
		}
		whole[string(afterDevice(r.pieces))] = bytes.Equal(pieces, r.pieces)
	}
	return nil
}
