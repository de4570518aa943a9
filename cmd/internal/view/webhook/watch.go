package webhook

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/store"
)

// Duty names the webhook among the faults of "serve".
const Duty = "notify"

const (
	// settle is how long an item must last, or have been gone, to be news. Like ones that come together so share a message.
	settle = 2 * time.Second
	// passingFor is how long work that is under way has to end an item.
	passingFor = 10 * time.Minute
	// returnWithin is how long agents have to find a controller that has just connected, before they count as absent.
	returnWithin = 30 * time.Second
	longestPause = 5 * time.Minute
)

// watcher compares what needs attention with what the receiver has been told.
type watcher struct {
	told      map[string]notice
	since     map[string]time.Time // when each item that is not as it was told was first seen so
	connected time.Time
}

// news is the notices of one event and kind, by key.
type news struct {
	event   string
	kind    lab.Kind
	keys    []string
	notices []notice
}

// Watch posts each new item and each end of one, until ctx ends. It only reads the lab, apart from a note of what it has
// posted, so no receiver can delay a result.
func (h *Hook) Watch(ctx context.Context, s *store.Store, log *slog.Logger) {
	w := watcher{since: map[string]time.Time{}, connected: time.Now()}
	for pause := time.Second; sleep(ctx, pause); {
		start := time.Now()
		l, err := lab.Load(ctx, s)
		if err == nil && w.told == nil {
			w.told, err = readTold(ctx, s)
		}
		if err != nil {
			pause = time.Minute // the controller logs what is wrong with its database
			continue
		}
		all := w.look(l)
		pause = max(time.Second, 20*time.Since(start)) // a large lab is read less often
		for i, n := range all {
			if i > 0 && !sleep(ctx, time.Second) || !h.deliver(ctx, s, log, compose(n.event, n.kind, n.notices)) { // Slack takes one a second
				return
			}
			if err := s.SetNotices(context.WithoutCancel(ctx), w.note(n)); err != nil {
				log.Warn("cannot record a notification, so a restart will repeat it", "error", err)
			}
		}
	}
}

func readTold(ctx context.Context, s *store.Store) (map[string]notice, error) {
	bodies, err := s.Notices(ctx)
	if err != nil {
		return nil, err
	}
	told := map[string]notice{}
	for key, body := range bodies {
		var n notice
		if json.Unmarshal(body, &n) == nil {
			told[key] = n
		}
	}
	return told, nil
}

// look returns what the receiver should be told now.
func (w *watcher) look(l *lab.Lab) (all []news) {
	since, present := map[string]time.Time{}, map[string]bool{}
	changed := func(event, key string, n notice, wait time.Duration) {
		if since[key] = w.since[key]; since[key].IsZero() {
			since[key] = l.Now
		}
		if l.Now.Sub(since[key]) < wait {
			return
		}
		i := slices.IndexFunc(all, func(group news) bool { return group.event == event && group.kind == n.Kind })
		if i < 0 {
			i, all = len(all), append(all, news{event: event, kind: n.Kind})
		}
		all[i].keys, all[i].notices = append(all[i].keys, key), append(all[i].notices, n)
	}
	if slices.ContainsFunc(l.Faults, func(f store.Fault) bool { return f.Duty == store.BrokerDuty }) {
		w.connected = l.Now
	}
	returning := map[string]bool{}
	for _, a := range l.Agents {
		returning[l.Address(a)] = l.Now.Sub(w.connected) < returnWithin && a.LastSeen.Unix() < w.connected.Unix()
	}
	for _, item := range l.Attention(lab.DefaultSince) {
		key, wait := l.Key(item), settle
		_, told := w.told[key]
		if item.Passing {
			wait = passingFor
		}
		if !told && !present[key] && (!item.Absent || !returning[item.Machine]) {
			changed(began, key, report.ItemsJSON(item)[0], wait)
		}
		present[key] = true
	}
	for _, key := range slices.Sorted(maps.Keys(w.told)) {
		if n := w.told[key]; !present[key] && (n.Kind != lab.StuckJob || !returning[n.Machine]) {
			changed(ended, key, n, settle)
		}
	}
	w.since = since
	return all
}

// note remembers that news was posted, and returns it for the store.
func (w *watcher) note(n news) map[string][]byte {
	bodies := map[string][]byte{}
	for i, key := range n.keys {
		delete(w.since, key)
		if bodies[key] = nil; n.event == ended {
			delete(w.told, key)
		} else {
			w.told[key] = n.notices[i]
			bodies[key], _ = json.Marshal(n.notices[i]) // it holds only strings
		}
	}
	return bodies
}

// deliver posts a message until it is taken, and returns false if ctx ends first. Meanwhile the failure needs attention.
func (h *Hook) deliver(ctx context.Context, s *store.Store, log *slog.Logger, m message) bool {
	for pause, failed := time.Second, false; ; pause, failed = min(2*pause, longestPause), true {
		asked, err := h.post(ctx, m)
		switch {
		case err == nil && failed:
			log.Info("the webhook works again")
			_ = s.SetFault(ctx, Duty, "") // the next start clears it too
			fallthrough
		case err == nil:
			return true
		case ctx.Err() != nil:
			return false
		case !failed || pause == longestPause:
			log.Warn("cannot post a notification; trying again", "error", err)
			_ = s.SetFault(ctx, Duty, "nobody is being notified, since "+err.Error()) // the log has it too
		}
		if !sleep(ctx, max(pause, min(asked, time.Hour))) {
			return false
		}
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
