package agent

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// These bound the results that are on their way at one time.
const (
	windowResults = 32
	windowBytes   = 8 << 20
)

// entry is a file in the outbox.
type entry struct {
	Agent  string          `json:"agent"` // the ID under which the result was made
	Result protocol.Result `json:"result"`
}

// parcel stands for an entry, whose data stays on the disk.
type parcel struct {
	path, job, device string
	digest            [sha256.Size]byte
	size              int
	inherited         bool
	fresh             bool   // this life of the agent made it
	delivered         bool   // it has had a receipt, and its file is among the kept ones
	unsaved           *entry // set while the disk refuses it

	// sent is set while the result is on its way, and after is then the number of the hello that preceded it.
	sent  bool
	after uint32
}

func (a *agent) newParcel(path string, e *entry) *parcel {
	r := e.Result
	return &parcel{path: path, job: r.Job, device: r.Device, digest: sha256.Sum256(r.Data), size: len(r.Data), inherited: e.Agent != a.id}
}

// deposit puts a result in the outbox. If the disk is full, the result is still sent from memory.
func (a *agent) deposit(r protocol.Result) {
	e := &entry{a.id, r}
	p := a.newParcel(a.path(outboxDir, a.resultName(r)), e)
	p.fresh, a.outbox = true, append(a.outbox, p)
	a.saveParcel(p, e)
}

func (a *agent) resultName(r protocol.Result) string {
	return r.Job + "-" + checksum([]byte(a.id + r.Device))[:16] + ".json"
}

func (a *agent) saveParcel(p *parcel, e *entry) {
	if p.unsaved = e; a.stored(save(p.path, e)) {
		p.unsaved = nil
	}
}

// restoreOutbox sets damaged entries aside. Their jobs are still held, so those devices run again. The results of
// another key wait there too, in a folder named after it, until that key is in use again.
func (a *agent) restoreOutbox() error {
	waiting, _ := list(a.path(asideDir, a.id))
	for _, path := range waiting {
		a.stored(move(path, a.path(outboxDir, filepath.Base(path))))
	}
	_ = os.Remove(a.path(asideDir, a.id))
	paths, err := list(a.path(outboxDir))
	a.stored(err)
	origin := a.identity.Origin.For(a.id)
	for _, path := range paths {
		var e entry
		err := a.read(path, &e, func() error {
			if e.Agent == "" || e.Agent != a.id && e.Agent != origin && !a.identity.holds(e.Agent) {
				return errors.New("it is a result of an earlier identity of this agent")
			}
			return nil
		})
		switch {
		case errors.Is(err, errNewer):
			return err
		case err != nil:
		case e.Agent == a.id || e.Agent == origin:
			a.outbox = append(a.outbox, a.newParcel(path, &e))
		default:
			a.stored(move(path, a.path(asideDir, e.Agent, filepath.Base(path))))
		}
	}
	a.restoreKept()
	return nil
}

func (a *agent) inOutbox(job, device string) bool {
	return slices.ContainsFunc(a.outbox, func(p *parcel) bool { return p.job == job && p.device == device && !p.inherited })
}

// sendResults sends those that are not on their way already.
func (a *agent) sendResults(delivery link.Delivery) {
	count, size := 0, 0
	for _, p := range slices.Clone(a.outbox) {
		if count, size = count+1, size+p.size; count > windowResults || count > 1 && size > windowBytes {
			return
		}
		if p.sent {
			continue
		}
		e := p.unsaved
		if e == nil {
			e = &entry{}
			if a.read(p.path, e, nil) != nil {
				a.discard(p)
				continue
			}
		}
		e.Result.Inherited = p.inherited
		p.sent, p.after = true, a.session.seq
		a.send(delivery, protocol.Message{Result: &e.Result})
	}
}

func (a *agent) discard(p *parcel) {
	a.outbox = slices.DeleteFunc(a.outbox, func(q *parcel) bool { return q == p })
}

// signed takes a result out of the outbox, if the receipt is for these very bytes.
func (a *agent) signed(receipt protocol.Receipt) {
	i := slices.IndexFunc(a.outbox, func(p *parcel) bool {
		return p.job == receipt.Job && p.device == receipt.Device && bytes.Equal(p.digest[:], receipt.Digest)
	})
	if i < 0 {
		return
	}
	p := a.outbox[i]
	a.discard(p)
	a.session.patience = firstPatience
	if progress := a.ledger.Jobs[p.job]; progress != nil && !p.inherited {
		progress.Signed = append(progress.Signed, p.device)
		if !a.endIfSigned(a.job(p.job)) {
			a.saveLedger()
		}
	}
	if receipt.Refused != "" {
		a.damaged(p.path, fmt.Errorf("the controller refused the result of job %s on %s: %s", p.job, p.device, receipt.Refused))
		return
	}
	a.Log.Info("the controller has stored a result", "job", p.job, "device", p.device)
	if p.inherited || p.device == checkupDevice {
		_ = os.Remove(p.path)
	} else {
		a.keep(p)
	}
}
