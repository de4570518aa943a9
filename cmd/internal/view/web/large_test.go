package web

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/base/lockfile"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

// troubledLab has so many machines of one device each. In each hundred, one has each kind of trouble.
func troubledLab(t *testing.T, machines int) *store.Store {
	s := labtest.Empty(t)
	check(0, s.Update(t.Context(), func(tx *store.Tx) error {
		for i := range machines {
			name, card := fmt.Sprintf("lab-%03d", i), labtest.Card("Fixture A", "570.1")
			card.UUID = fmt.Sprint("GPU-", i)
			hello := protocol.Hello{Name: name, Host: name, OS: "linux/amd64", Devices: []protocol.Device{card}}
			runs := []protocol.DeviceResult{labtest.Run(card, 1, labtest.Ampere, labtest.AmpereBF16)}
			switch i % 100 {
			case 1:
				runs = append(runs, labtest.Run(card, 0, labtest.AlteredBF16))
			case 2:
				runs[0].Modes, runs[0].Error = nil, fmt.Sprintf("the driver crashed (error %d)", 700+i)
			case 3:
				hello.Problem = "cannot write in /var/lib/tcprobe-agent: no space left on device"
			case 4:
				hello.Time = time.Now().Unix() + int64(i)*3600
			case 5:
				hello.Devices[0].Driver = "580.2"
			case 6:
				hello.Devices[0].ID = "cuda:1"
			case 7:
				hello.Devices[0].UUID = fmt.Sprint("GPU-", i-7)
			}
			labtest.Enrol(tx, name, nil, card, runs...)
			check(tx.Greet(name, hello))
		}
		return nil
	}))
	// The machines that have another's card joined a day later.
	db := check(sql.Open("sqlite", filepath.Join(s.Dir, store.File)))
	defer db.Close()
	check(db.ExecContext(t.Context(), "UPDATE agents SET enrolled = enrolled + 86400, last_seen = last_seen + 86400 WHERE name LIKE '%07'"))
	return s
}

func TestEachTroubleHasItsCommand(t *testing.T) {
	s := troubledLab(t, 10)
	defer check(lockfile.Acquire(t.Context(), filepath.Join(s.Dir, store.ServeLock), 0))()
	body := get(t, start(t, listen(s))).body
	attention, _, _ := strings.Cut(body, "Which devices give the same bits")
	for _, want := range []string{
		"not connected to its broker", "tcprobe diff lab-001/cuda:0 lab-000/cuda:0 --state ", "tcprobe report --history lab-001/cuda:0",
		"tcprobe run --agent lab-002 ", "no space left on device. On the machine", "its clock is 4h ahead", "tcprobe run --agent lab-005 ",
		"tcprobe agents forget lab-006/cuda:0", "tcprobe agents replace lab-000 lab-007", "tcprobe agent status",
	} {
		if !strings.Contains(attention, want) {
			t.Errorf("the top of the page lacks %q:\n%s", want, attention)
		}
	}
}

func TestBrowserWithAThousandDevices(t *testing.T) {
	testenv.Long(t)
	b, s := newBrowser(t), troubledLab(t, 1000)
	site := start(t, listen(s))
	const firstCommand = `document.querySelector("#attention pre").getBoundingClientRect()`
	for name, size := range map[string][2]int64{"desk": {1440, 900}, "phone": {360, 740}} {
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		b.visit("The lab", chromedp.Navigate(site))
		b.holds(`document.querySelector("h2").textContent == "Needs attention" && ` + firstCommand + `.bottom < innerHeight`)
		b.holds(`[...document.querySelectorAll("#attention pre")].every((e) => e.scrollWidth <= e.clientWidth)`)
		b.holds(`document.querySelector("#attention").offsetHeight < 4 * innerHeight && document.querySelectorAll(".grid tbody tr").length < 40`)
		b.looks("large-" + name)
		b.visit("The lab", chromedp.Navigate(site+"?all=1"))
		b.holds(`document.querySelectorAll(".grid tbody tr").length >= 1000`)
		b.visit("Jobs and agents", click(`nav a[href=jobs]`))
		b.visit("Compare two devices", click(`nav a[href=compare]`))
	}

	// A refresh leaves open what the reader has opened.
	b.visit("The lab", chromedp.Navigate(site))
	b.do(click("#more-failure summary"))
	check(0, s.Rename(t.Context(), "lab-902", "renamed"))
	b.do(chromedp.WaitReady(chromedp.CSS(`#more-failure a[href*=renamed]`)))
	b.holds(`document.querySelector("#more-failure").open && document.activeElement.tagName == "SUMMARY"`)
}
