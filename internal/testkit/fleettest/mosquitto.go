package fleettest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// The account that [Mosquitto] knows if its settings name the password file.
const (
	User     = "lab"
	Password = "p@ss/w:rd #1"
)

// Mosquitto is a running broker that takes at most 1 MB in a packet, and keeps its data on the disk.
type Mosquitto struct {
	*Process
	Address string
	// Dir holds the files passwords, ca.pem, server.pem, server.key, client.pem and client.key.
	Dir string
}

// StartMosquitto starts a broker. The settings apply to its one listener, and DIR in them stands for its folder.
func StartMosquitto(tb testing.TB, settings ...string) *Mosquitto {
	tb.Helper()
	program := testenv.Tool(tb, "mosquitto")
	m := &Mosquitto{Address: FreeAddress(), Dir: tb.TempDir()}
	host, port, _ := net.SplitHostPort(m.Address)
	config := fmt.Sprintf("user %s\nmax_packet_size 1000000\npersistence true\npersistence_location DIR/\nautosave_interval 1\n"+
		"listener %s %s\nallow_anonymous true\n%s\n", Must(user.Current()).Username, port, host, strings.Join(settings, "\n"))
	if strings.Contains(config, "websockets") { // Mosquitto 2.0.11 will not start without an ordinary listener
		config += "listener " + strings.TrimPrefix(FreeAddress(), host+":") + " " + host + "\n"
	}
	m.write("mosquitto.conf", []byte(strings.ReplaceAll(config, "DIR", m.Dir)))
	if strings.Contains(config, "password_file") {
		Must(exec.Command(testenv.Tool(tb, "mosquitto_passwd"), "-c", "-b", filepath.Join(m.Dir, "passwords"), User, Password).Output())
	}
	m.certify()
	m.Process = Start(tb, program, "-c", filepath.Join(m.Dir, "mosquitto.conf"))
	testenv.WaitFor(tb, "Mosquitto", func() bool { return m.Ended() || strings.Contains(m.Log.String(), " running") })
	if m.Ended() {
		tb.Fatal("Mosquitto did not start")
	}
	return m
}

// URL is the address of a broker without TLS.
func (m *Mosquitto) URL() string { return "tcp://" + m.Address }

// Wipe kills the broker, and starts it again without its sessions and its queued and retained messages.
func (m *Mosquitto) Wipe() {
	m.Kill()
	Check(os.RemoveAll(filepath.Join(m.Dir, "mosquitto.db")))
	m.Restart()
}

func (m *Mosquitto) write(name string, data []byte) {
	Check(os.WriteFile(filepath.Join(m.Dir, name), data, 0o600))
}

func (m *Mosquitto) certify() {
	var authority *x509.Certificate
	var signer *ecdsa.PrivateKey
	for i, name := range []string{"ca", "server", "client"} {
		key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		c := &x509.Certificate{SerialNumber: big.NewInt(int64(i + 1)), Subject: pkix.Name{CommonName: name},
			NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
			IsCA: i == 0, BasicConstraintsValid: true}
		if c.IsCA {
			c.KeyUsage, authority, signer = x509.KeyUsageCertSign, c, key
		}
		der := Must(x509.CreateCertificate(rand.Reader, c, authority, key.Public(), signer))
		m.write(name+".pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
		m.write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))}))
	}
}
