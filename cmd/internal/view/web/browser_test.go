package web

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// browser is a tab of a headless Chromium that can reach nothing but 127.0.0.1.
type browser struct {
	*testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1440, 900),
		chromedp.WSURLReadTimeout(3*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-domain-reliability", true), chromedp.Flag("no-pings", true),
		chromedp.Flag("disable-features", "AsyncDns,DnsOverHttps,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,Translate"),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute) // this only ends a hang
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.Fatal(err)
	}
}

// visit takes steps that lead to another page, and checks that page's heading.
func (b browser) visit(heading string, steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if response, err := chromedp.RunResponse(b.ctx, steps...); err != nil || response.Status != 200 {
		b.Fatalf("on the way to %s: %v, %v", heading, response, err)
	}
	b.holds(fmt.Sprintf(`document.querySelector("h1").textContent.includes(%q)`, heading))
	b.holds(`!document.querySelector("main img") && document.documentElement.scrollWidth <= innerWidth`)
}

func (b browser) holds(expression string) {
	b.Helper()
	if ok, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")")); !ok {
		b.Errorf("false: %s (%v)", expression, err)
	}
}

// looks checks that the page follows the reader's colour scheme. TCPROBE_SCREENSHOTS names a folder for pictures.
func (b browser) looks(name string) {
	b.Helper()
	for scheme, comparison := range map[string]string{"light": "> 200", "dark": "< 50"} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		check(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))
		b.holds(`getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] ` + comparison)
		if dir := os.Getenv("TCPROBE_SCREENSHOTS"); dir != "" {
			check(0, os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), check(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o644))
		}
	}
}

func click(selector string) chromedp.Action[chromedp.Void] {
	return chromedp.Click(chromedp.CSS(selector))
}

func TestBrowser(t *testing.T) {
	testenv.Long(t)
	b, s := newBrowser(t), labtest.Store(t)
	site := start(t, listen(s))
	var requests sync.Map
	check(0, chromedp.Listen(b.ctx, func(event any) {
		if e, ok := event.(*network.EventRequestWillBeSent); ok {
			requests.Store(e.Request.URL, true)
		}
	}))

	b.visit("The lab", chromedp.Navigate(site))
	b.looks("fleet")
	b.holds(`[...document.querySelectorAll(".grid td[class^=c]")].every((cell) => /^(S\d|[A-Z])!?$/.test(cell.textContent))`)
	b.holds(`document.querySelector(".grid td.bad[class^=c]").textContent.endsWith("!")`)

	// By keyboard alone: past the header to what needs attention, and from the grid on to its first device.
	b.do(chromedp.KeyEvent(kb.Tab), chromedp.KeyEvent(kb.Enter), chromedp.KeyEvent(kb.Tab))
	b.holds(`document.activeElement.closest("#attention")`)
	b.do(chromedp.Focus(chromedp.CSS("[role=region]")), chromedp.KeyEvent(kb.Tab))
	b.holds(`document.activeElement.textContent == "bench/cuda:0"`)
	check(s.Import(t.Context(), "newcomer", labtest.Run(labtest.Card("Fixture H", "570.1"), 1, labtest.Hopper)))
	b.do(chromedp.WaitReady(chromedp.CSS(`.grid a[href*=newcomer]`))) // the page is live, and keeps the keyboard's place
	b.visit("bench/cuda:0: Fixture A imported", chromedp.KeyEvent(kb.Enter))
	b.holds(`["carry", "kept", "extra"].map((p) => document.querySelector(".part." + p).querySelectorAll("i").length) == "3,24,1"`)
	b.do(click("details summary"))
	b.holds(`document.querySelector("details").innerText.includes("Block size: 8")`)
	b.looks("device")

	b.visit("Compare two devices", click(`.actions a[href^=compare]`))
	b.visit("against lab-3/cuda:0", chromedp.SetValue(chromedp.CSS("select[name=y]"), "lab-3/cuda:0"), click("form button"))
	b.holds(`document.querySelectorAll("table.bits").length >= 2 && document.querySelector(".bits .lost")`)
	b.looks("compare")

	b.visit("Jobs and agents", click(`nav a[href=jobs]`))
	b.visit(labtest.VectorJob, click(`a[href^="job?"]`))
	b.looks("job")

	b.do(chromedp.EmulateViewport(400, 800)) // visit checks that no page is wider
	b.visit("The lab", click(`nav a[href="./"]`))
	b.visit("<img src=x>", click(`li a[href*=img]`))

	if _, ok := requests.Load(site + "site.css"); !ok {
		t.Error("no request was seen")
	}
	for address := range requests.Range {
		if !strings.HasPrefix(fmt.Sprint(address), site) {
			t.Errorf("a page asked for %s", address)
		}
	}
}
