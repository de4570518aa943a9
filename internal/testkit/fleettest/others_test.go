package fleettest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// outsideBroker is a lab's own broker.
type outsideBroker interface {
	URL() string
	// Restart kills it and starts it again. Wipe also takes all that it has stored.
	Restart()
	Wipe()
}

var outsideBrokers = map[string]func(testing.TB) outsideBroker{
	"mosquitto": func(tb testing.TB) outsideBroker { return StartMosquitto(tb) },
	"mochi":     startMochi,
	"rabbitmq":  startRabbitMQ,
	"cluster":   startCluster,
}

// patiently is [testenv.WaitFor] for what takes long on a busy machine, and is costly to ask.
func patiently(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for limit := time.Now().Add(10 * time.Minute); !done(); time.Sleep(300 * time.Millisecond) {
		if time.Now().After(limit) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// otherBroker is a process that listens on an address, and keeps its data, if it keeps any, in a folder.
type otherBroker struct {
	*Process
	tb            testing.TB
	address, data string
}

func (b *otherBroker) URL() string { return "tcp://" + b.address }

func (b *otherBroker) Restart() {
	b.Process.Restart()
	b.await()
}

func (b *otherBroker) Wipe() {
	b.Kill()
	Check(os.RemoveAll(b.data))
	b.Restart()
}

func (b *otherBroker) await() {
	patiently(b.tb, "the broker", func() bool {
		if b.Ended() {
			b.tb.Fatal("the broker did not start")
		}
		conn, err := net.Dial("tcp", b.address)
		return err == nil && conn.Close() == nil
	})
}

var mochiProgram = sync.OnceValues(func() (string, error) {
	path := filepath.Join(programDir, "mochi")
	if out, err := exec.Command("go", "build", "-C", filepath.Join("testdata", "mochi"), "-o", path).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, nil
})

func startMochi(tb testing.TB) outsideBroker {
	testenv.Long(tb)
	b := &otherBroker{tb: tb, address: FreeAddress()}
	b.Process = Start(tb, Must(mochiProgram()), b.address)
	b.await()
	return b
}

// startRabbitMQ starts a node that shares nothing with one that the machine may run. TCPROBE_RABBITMQ names another
// rabbitmq-server than Debian's.
func startRabbitMQ(tb testing.TB) outsideBroker {
	testenv.Long(tb)
	server := os.Getenv("TCPROBE_RABBITMQ")
	if server == "" {
		server = testenv.Tool(tb, "/usr/lib/rabbitmq/bin/rabbitmq-server") // the one on PATH changes user
	}
	dir := tb.TempDir()
	b := &otherBroker{tb: tb, address: FreeAddress(), data: filepath.Join(dir, "data")}
	port := func() string { return strings.TrimPrefix(FreeAddress(), "127.0.0.1:") }
	mapper := port()
	Start(tb, testenv.Tool(tb, "epmd"), "-port", mapper, "-address", "127.0.0.1")
	Check(os.WriteFile(filepath.Join(dir, "plugins"), []byte("[rabbitmq_mqtt]."), 0o600))
	Check(os.WriteFile(filepath.Join(dir, "rabbitmq.conf"), []byte("listeners.tcp = none\nmqtt.listeners.tcp.1 = "+b.address+
		"\ndistribution.listener.interface = 127.0.0.1\n"), 0o600))
	b.Process = Start(tb, "env", "HOME="+dir, "ERL_EPMD_PORT="+mapper, "ERL_EPMD_ADDRESS=127.0.0.1", "ERL_CRASH_DUMP_SECONDS=0",
		"RABBITMQ_DIST_PORT="+port(), "RABBITMQ_NODENAME=test@localhost", "RABBITMQ_LOGS=-", "RABBITMQ_LOG_BASE="+dir,
		"RABBITMQ_MNESIA_BASE="+b.data, "RABBITMQ_CONF_ENV_FILE="+filepath.Join(dir, "none"),
		"RABBITMQ_CONFIG_FILE="+filepath.Join(dir, "rabbitmq.conf"), "RABBITMQ_ENABLED_PLUGINS_FILE="+filepath.Join(dir, "plugins"),
		// The script then becomes the server, so that killing it leaves nothing behind.
		"RABBITMQ_ALLOW_INPUT=1", "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=-noinput +S 1 +sbwt none +sbwtdcpu none +sbwtdio none", server)
	b.await()
	return b
}
