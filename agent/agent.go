package agent

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcprobe/tcprobe/internal/base/hours"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/protocol"
)

// ErrRefused says that the token is spent or unknown, or that the agent was revoked. Only a new token helps.
var ErrRefused = errors.New("the controller refused this machine")

// errRenewed ends a life of the agent because it has a new key.
var errRenewed = errors.New("the agent has a new key")

// Config says how to run an agent.
type Config struct {
	State string // a folder, which is made if it is missing
	// Join is a token from the controller. It is needed once, and does no harm later.
	Join   string
	Name   string // empty means the host name
	Labels map[string]string
	// Devices holds specs such as "cuda:0". None means the machine's GPUs and its CPU.
	Devices []string
	// Manual turns off the probes that the agent starts by itself, on enrolment and when a device changes.
	Manual bool
	Log    *slog.Logger // nil logs nothing

	// Ready, if set, is called once, when the state is open; there may be no connection yet. Alive, if set, is
	// called from the main loop each second, for a watchdog. Neither may block.
	Ready, Alive func()

	// Hours, such as "Mon-Fri 19:00-07:00, Sat-Sun", is when the machine may work. The controller can only narrow them.
	Hours string
	// Doctor, if set, checks the machine when the controller asks. Unless noLoad is empty, it says why no kernel may run.
	Doctor func(ctx context.Context, noLoad string) []protocol.Check
}

// hardware is how the agent reaches its devices. Tests replace it.
type hardware struct {
	survey func(context.Context, []string) ([]device.Found, []error)
	busy   func(context.Context, device.Found) string
	asleep func() bool
	probe  func(context.Context, device.Found, device.Request) (protocol.DeviceResult, error)
}

var realHardware = hardware{
	survey: device.Survey,
	asleep: device.Asleep,
	busy:   func(ctx context.Context, d device.Found) string { return d.Busy(ctx) },
	probe: func(ctx context.Context, d device.Found, r device.Request) (protocol.DeviceResult, error) {
		return d.Probe(ctx, r)
	},
}

// agent belongs to the goroutine of its main loop. Other goroutines hand it their results through events.
type agent struct {
	Config
	hardware
	host           string
	identity       identity
	key            ed25519.PrivateKey
	id, controller string

	events     chan func() error
	background sync.WaitGroup

	ledger ledger
	jobs   []*job // in the order of their creation
	outbox []*parcel
	kept   []*parcel // oldest first
	turn   int64     // numbers those

	devices    []device.Found
	surveyed   time.Time
	sawAsleep  time.Time // when a survey was last put off for a sleeping GPU
	missing    string    // why a device is not among those
	working    *work
	busyUntil  map[string]time.Time // by device
	busyWhy    map[string]string
	needsTidy  bool // work has left garbage
	diskFault  string
	lastDamage string
	damagedAt  time.Time
	declined   time.Time // when a job could not be stored

	timetable  timetable
	checking   bool // a checkup is under way
	warnings   *warnings
	relocation relocation

	session  *session // nil while not connected
	dialling bool
	courting bool // another controller is being asked to accept the machine
	failures int
	previous string // the last session that was answered
	noise    *rate.Limiter

	status, written Status
}

// Run runs an agent, and returns nil when ctx ends. It keeps trying while the broker or the controller is away.
func Run(ctx context.Context, config Config) error { return run(ctx, config, realHardware) }

func run(ctx context.Context, config Config, hw hardware) error {
	host, _ := os.Hostname()
	config.Name = cmp.Or(config.Name, host, "agent")
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	var warnings warnings
	config.Log = warnings.keptFrom(config.Log)
	own, err := hours.Parse(config.Hours)
	if err := errors.Join(err, protocol.Hello{Name: config.Name, Labels: config.Labels}.Validate(), device.CheckSpecs(config.Devices)); err != nil {
		return err
	}
	if config.Join != "" {
		if err := Join(config.State, config.Join); err != nil {
			return err
		}
	}
	if _, err := readIdentity(config.State); err != nil {
		return err
	}
	release, err := lock(ctx, config.State)
	if err != nil {
		return err
	}
	defer release()
	if config.Ready != nil {
		config.Ready = sync.OnceFunc(config.Ready)
	}
	for {
		a := &agent{Config: config, hardware: hw, host: host, events: make(chan func() error), warnings: &warnings, timetable: timetable{limits: hours.Limits{Own: own}},
			busyUntil: map[string]time.Time{}, busyWhy: map[string]string{}, noise: rate.NewLimiter(rate.Every(time.Minute), 20)}
		if err := a.live(ctx); !errors.Is(err, errRenewed) {
			return err
		}
	}
}

// live is the main loop, for as long as the agent keeps its key.
func (a *agent) live(ctx context.Context) (err error) {
	if err := a.establish(); err != nil {
		return err
	}
	if err := a.restore(); err != nil {
		return err
	}
	a.Log.Info("agent started", "name", a.Name, "id", a.id, "broker", a.identity.token.Broker.String(),
		"version", version.String(), "platform", runtime.GOOS+"/"+runtime.GOARCH)
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		a.hangUp()
		a.background.Wait()
		if errors.Is(err, errRenewed) {
			return // the status is of the old key
		}
		if a.status.Refused = errors.Is(err, ErrRefused); a.status.Refused {
			a.fail(err)
		}
		a.publishStatus()
	}()
	a.publishStatus()
	if a.Ready != nil {
		a.Ready()
	}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for err == nil {
		a.connect(ctx)
		a.court(ctx)
		a.relocate(ctx)
		a.keepTerms()
		a.checkUp(ctx)
		a.schedule(ctx)
		a.talk()
		var arrived, lost <-chan struct{}
		if a.session != nil {
			arrived, lost = a.session.conn.Ready(), a.session.conn.Lost()
		}
		select {
		case <-ctx.Done():
			return nil
		case event := <-a.events:
			err = event()
		case <-arrived:
			err = a.receive(a.session.conn.Take(64))
		case <-lost:
			err = a.receive(a.session.conn.Take(64)) // a refusal may have come just before
			a.disconnected(fmt.Errorf("lost the connection to the broker: %w", a.session.conn.Err()))
		case <-ticker.C:
			a.everySecond()
		}
	}
	return err
}

func (a *agent) everySecond() {
	if a.Alive != nil {
		a.Alive()
	}
	a.retrySaving()
	a.forgetOldDamage()
	a.publishStatus()
	if a.needsTidy && a.working == nil && len(a.outbox) == 0 && !slices.ContainsFunc(a.jobs, func(j *job) bool { return a.heldFor(j) == "" }) {
		a.needsTidy = false
		tidy()
	}
}

// post has the main loop run an event. It returns false if the loop has ended.
func (a *agent) post(ctx context.Context, event func() error) bool {
	select {
	case a.events <- event:
		return true
	case <-ctx.Done():
		return false
	}
}

func (a *agent) path(names ...string) string { return filepath.Join(a.State, filepath.Join(names...)) }

// fail records and logs an error that the agent lives on after.
func (a *agent) fail(err error) {
	if a.status.LastError != err.Error() {
		a.Log.Error(err.Error())
	}
	a.status.LastError, a.status.LastErrorTime = err.Error(), time.Now().UTC().Truncate(time.Second)
}

// warn logs what others can make happen as often as they like.
func (a *agent) warn(message string, args ...any) {
	if a.noise.Allow() {
		a.Log.Warn(message, args...)
	}
}

// stored reports whether a write worked. If not, the controller hears of it.
func (a *agent) stored(err error) bool {
	if err != nil && a.diskFault == "" {
		a.diskFault = writeFault(a.State, err)
		a.fail(errors.New(a.diskFault))
	}
	return err == nil
}

// damaged moves a file out of the way, and reports it.
func (a *agent) damaged(path string, err error) {
	err = fmt.Errorf("%w; it is now in %s", err, a.path(asideDir))
	a.lastDamage, a.damagedAt = err.Error(), time.Now()
	a.fail(err)
	a.stored(setAside(a.State, path))
}

func (a *agent) topics() protocol.Topics { return protocol.Topics(a.controller) }

func (a *agent) send(delivery link.Delivery, m protocol.Message) bool {
	m.To, m.Session = a.controller, a.session.id
	packets, err := protocol.Seal(a.key, m)
	if err != nil {
		a.fail(fmt.Errorf("cannot send a message: %w", err))
		return false
	}
	return a.session.conn.Send(a.topics().Up(a.id), delivery, packets...)
}
