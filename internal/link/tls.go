package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/tcprobe/tcprobe/protocol"
)

// Certificate wraps a key for TLS. Peers look only at the key, so neither names nor clocks matter.
func Certificate(key ed25519.PrivateKey) (tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: "tcprobe"},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280's "no end"
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

// PeerID returns the [protocol.ID] of the key that the peer has shown it holds, or "".
func PeerID(state *tls.ConnectionState) string {
	if state == nil || len(state.PeerCertificates) == 0 {
		return ""
	}
	if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
		return protocol.ID(key)
	}
	return ""
}

// pinned accepts only the controller's key.
func pinned(key ed25519.PrivateKey, controller string) (*tls.Config, error) {
	certificate, err := Certificate(key)
	return &tls.Config{
		MinVersion:         tls.VersionTLS13,
		Certificates:       []tls.Certificate{certificate},
		InsecureSkipVerify: true, // VerifyConnection takes the place of a chain of authorities
		VerifyConnection: func(state tls.ConnectionState) error {
			if PeerID(&state) != controller {
				return ErrOtherController
			}
			return nil
		},
	}, err
}

// ErrOtherController says that the embedded broker which answered is another lab's.
var ErrOtherController = errors.New(`it is not the controller that made the token: get a new token with "tcprobe invite"`)

// OutsideTLS returns the TLS settings for an outside broker.
func OutsideTLS(b protocol.Broker) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if len(b.CA) > 0 {
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(b.CA) {
			return nil, errors.New(`the CA file holds no certificate: give a PEM file, with a line "-----BEGIN CERTIFICATE-----"`)
		}
	}
	if len(b.Cert) > 0 || len(b.Key) > 0 {
		certificate, err := tls.X509KeyPair(b.Cert, b.Key)
		if err != nil {
			return nil, fmt.Errorf("cannot use the client certificate: %w: give it and its key as PEM files with no passphrase", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}
