package fleettest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/internal/link"
	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/protocol"
)

// cluster is three nodes of nats-server, set up as docs/fleet.md says. Each fault strikes the next node in turn.
type cluster struct {
	nodes []*otherBroker
	turn  int
}

var natsProgram = sync.OnceValue(func() string {
	path := filepath.Join(programDir, "nats")
	Must(exec.Command("go", "build", "-ldflags=-s -w", "-o", path, "./testdata/nats").Output())
	return path
})

func startCluster(tb testing.TB) outsideBroker {
	testenv.Long(tb)
	c, routes := &cluster{}, []string{FreeAddress(), FreeAddress(), FreeAddress()}
	for i, route := range routes {
		dir := tb.TempDir()
		node, config := &otherBroker{tb: tb, address: FreeAddress(), data: filepath.Join(dir, "data")}, filepath.Join(dir, "nats.conf")
		Check(os.WriteFile(config, fmt.Appendf(nil, `server_name: node%d
listen: %q
jetstream { store_dir: %q }
cluster { name: lab, listen: %q, routes: ["nats://%s"] }
mqtt { listen: %q, stream_replicas: 3 }
`, i, FreeAddress(), node.data, route, strings.Join(routes, `", "nats://`), node.address), 0o600))
		node.Process = Start(tb, natsProgram(), config)
		c.nodes = append(c.nodes, node)
	}
	c.await()
	return c
}

func (c *cluster) URL() string {
	return c.nodes[0].URL() + "," + c.nodes[1].URL() + "," + c.nodes[2].URL()
}

// await waits until each node takes a session, which needs a quorum.
func (c *cluster) await() {
	for _, node := range c.nodes {
		node.await()
		patiently(node.tb, "a session on the node", func() bool {
			conn, err := link.Dial(node.tb.Context(), link.Options{Broker: protocol.Broker{URLs: []string{node.URL()}}, Subscribe: []string{"ready"}})
			if err == nil {
				conn.Close(0)
			}
			return err == nil
		})
	}
}

func (c *cluster) next() *otherBroker {
	c.turn++
	return c.nodes[c.turn%len(c.nodes)]
}

func (c *cluster) Restart() {
	c.next().Restart()
	c.await()
}

func (c *cluster) Wipe() {
	c.next().Wipe()
	c.await()
}

// TestClusterLosesEachNodeInTurn kills a node with one job on its way, and runs another while the node is still down.
func TestClusterLosesEachNodeInTurn(t *testing.T) {
	t.Parallel()
	c, l := startCluster(t).(*cluster), NewLab(t)
	token, _ := l.command(0, "invite", "--uses", "4", "--broker", c.URL())
	if urls := Must(protocol.ParseToken(token)).Broker.URLs; len(urls) != 3 {
		t.Fatalf("the token names %v", urls)
	}
	l.serveProcess()
	for i := range 4 {
		startAgent(t, token, fmt.Sprint("lab-", i), "cpu")
	}
	l.awaitResults(4)
	for i := range c.nodes {
		jobs, node := []string{l.Submit(controller.Request{Verify: 100 + i})}, c.next()
		node.Kill()
		for _, job := range append(jobs, l.Submit(controller.Request{Verify: 200 + i})) {
			patiently(t, "the job", func() bool { return l.Job(job).Finished() })
		}
		if want := 4 + 8*(i+1); l.Results() != want {
			t.Fatalf("%d results are stored, want %d", l.Results(), want)
		}
		node.Restart()
		c.await()
	}
}
