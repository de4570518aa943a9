package fleettest

import (
	"crypto/sha256"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// TestKilledInMidMigration grows the sample database of the first release until its migration spills into the log
// before it commits, and kills a command at that moment.
func TestKilledInMidMigration(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	l := &Lab{State: t.TempDir(), Log: NewLog(t, "the controller"), tb: t}
	Check(os.WriteFile(l.database(), Must(os.ReadFile(filepath.Join(testenv.Root(t), "internal", "store", "testdata", "v1.db"))), 0o600))
	l.tamper(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60000)
		INSERT INTO runs SELECT NULL, agent, 'j' || i, printf('%0200d', i), machine, cause, 1, finding, outcome, reason, stored, started, pieces
		FROM n, runs WHERE id = 1`)
	tables := map[string]string{}
	db := Must(sql.Open("sqlite", l.database()))
	rows := Must(db.Query(`SELECT t.name, group_concat('quote("' || c.name || '")', ' || ') FROM sqlite_schema t, pragma_table_info(t.name) c
		WHERE t.type = 'table' GROUP BY t.name`))
	for rows.Next() {
		var table, columns string
		Check(rows.Scan(&table, &columns))
		tables[table] = columns
	}
	Check(rows.Err())
	Check(db.Close())
	// read returns the version, and a hash of every value in the first release's columns.
	read := func() (version int, sums string) {
		db := Must(sql.Open("sqlite", l.database()))
		defer db.Close()
		Check(db.QueryRow("PRAGMA user_version").Scan(&version))
		hashes := map[string][sha256.Size]byte{}
		for table, columns := range tables {
			var all []byte
			Check(db.QueryRow("SELECT group_concat(" + columns + ") FROM (SELECT * FROM " + table + " ORDER BY rowid)").Scan(&all))
			hashes[table] = sha256.Sum256(all)
		}
		return version, fmt.Sprint(hashes)
	}
	_, before := read()

	command := Start(t, program(), "agents", "--state", l.State)
	testenv.WaitFor(t, "the migration to write", func() bool {
		log, err := os.Stat(l.database() + "-wal")
		return err == nil && log.Size() > 0 || command.Ended()
	})
	command.Kill()
	if version, sums := read(); version != 1 || sums != before {
		t.Fatalf("after the kill the version is %d, and the data is the same: %v", version, sums == before)
	}
	l.says(0, "lab-07", "agents")
	if version, sums := read(); version != 3 || sums != before || len(tables) != 9 {
		t.Errorf("after the migration the version is %d, and the data of %d tables is the same: %v", version, len(tables), sums == before)
	}
	Check(store.Examine(t.Context(), l.State))
}
