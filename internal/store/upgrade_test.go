package store

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/protocol"
)

// earlierLab returns a state folder with the first release's sample, brought to a version by that version's own steps.
func earlierLab(t *testing.T, found int, statements string) string {
	dir := t.TempDir()
	check(os.WriteFile(filepath.Join(dir, File), must(os.ReadFile(filepath.Join("testdata", "v1.db"))), 0o600))
	s, _, err := connect(filepath.Join(dir, File))
	check(err)
	if found == 2 {
		must(s.db.Exec(string(must(schema.ReadFile("schema/2.sql"))) + "PRAGMA user_version = 2;" + statements))
	}
	must(s.db.Exec("PRAGMA journal_mode = WAL"))
	check(s.Close())
	return dir
}

func versionOf(path string) int {
	s, found, err := connect(path)
	check(err)
	check(s.Close())
	return found
}

func TestThereIsAWayBackFromAnUpgrade(t *testing.T) {
	for found, kept := range map[int]string{1: "tcprobe.db.version-1", 2: "tcprobe.db.version-2"} {
		dir, backup := earlierLab(t, found, ""), filepath.Join(t.TempDir(), "backup.db")
		before := must(os.ReadFile(filepath.Join(dir, File)))
		stop := must(lockfile.Acquire(t.Context(), filepath.Join(dir, ServeLock), 0))
		must(Backup(t.Context(), dir, backup))
		contents := must(Backup(t.Context(), dir, backup))
		_, err := Open(dir)
		fixture{t: t}.wantError(err, "an older tcprobe is serving it")
		if !bytes.Equal(before, must(os.ReadFile(filepath.Join(dir, File)))) || versionOf(backup) != found {
			t.Errorf("version %d: the lab has changed, or its backup is of version %d", found, versionOf(backup))
		}
		_, err = Backup(t.Context(), dir, filepath.Join(earlierLab(t, found, ""), File))
		fixture{t: t}.wantError(err, "no backup of this lab")

		stop()
		check(must(Open(dir)).Close())
		if kept = filepath.Join(dir, kept); versionOf(kept) != found || versionOf(filepath.Join(dir, File)) != version {
			t.Errorf("version %d: the copy is of version %d", found, versionOf(kept))
		}
		if r := must(Restore(t.Context(), dir, kept, false)); r.Contents != contents || contents.Results == 0 {
			t.Errorf("version %d: the copy has %+v, and the backup %+v", found, r.Contents, contents)
		}
	}
}

func TestVersion2sReplacedKeysWithdrawNoToken(t *testing.T) {
	f := fixture{must(Open(earlierLab(t, 2, `INSERT INTO invitations (id, secret, uses, expires, withdrawn) VALUES ('image', x'', 5, 0, 0), ('spent', x'', 0, 0, 1);
		INSERT INTO agents (id, name, invitation, enrolled, last_seen, revoked, gone) VALUES ('old', '/old', 'image', 0, 0, 1, 1), ('bad', '/bad', 'spent', 0, 0, 1, 1)`))), t}
	defer f.Close()
	f.update(func(tx *Tx) {
		if old, bad := must(tx.Standing("old", "image", nil)), must(tx.Standing("bad", "spent", nil)); old.Refusal == "" || old.Revoked || !bad.Revoked {
			t.Errorf("the replaced key stands as %+v, and the forgotten one as %+v", old, bad)
		}
	})
}

func TestAnExpiredSoakDoesNotStart(t *testing.T) {
	f := newFixture(t)
	check(f.SetSettings(t.Context(), Settings{Outside: &protocol.Broker{}})) // so that the agent can be online
	hello := protocol.Hello{Name: "a", Abilities: protocol.Abilities()}
	f.join("a", hello)
	for i, id := range []string{"first", "queued"} {
		check(f.AddJob(t.Context(), protocol.Job{ID: id, Expires: time.Now().Unix() + 99, Bench: &protocol.Bench{SoakMs: int64(i+1) * 1000}}, "--all", []string{"a"}))
	}
	says := func(first, queued protocol.State, want ...string) {
		t.Helper()
		f.update(func(tx *Tx) {
			_, drop, err := tx.Reconcile("a", []protocol.Progress{{Job: "first", State: first}, {Job: "queued", State: queued}})
			check(err)
			f.wantOffers(drop, want...)
		})
	}
	says(protocol.Running, protocol.Accepted)
	f.sql("UPDATE jobs SET expires = 1")
	says(protocol.Accepted, protocol.Accepted, "queued") // between two devices
	says(protocol.Running, protocol.Running, "queued")
	f.want("first", protocol.Running, 0, "")
	f.update(func(tx *Tx) { check(tx.Restarted("a")) })
	says(protocol.Running, protocol.Accepted, "first", "queued")
	f.want("first", Expired, 0, "expired")
	f.want("queued", Expired, 0, "expired")
}
