package protocol

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/veraison/go-cose"
)

// purpose is the external data of each signature, so that nothing else which a key signs can pass for a message.
var purpose = []byte("tcprobe message")

// Seal encodes and signs a message. It returns one packet, or one for each [Part] of a large message.
// Equal messages give equal packets.
func Seal(key ed25519.PrivateKey, m Message) ([][]byte, error) {
	m.Version = Version
	if err := m.validate(); err != nil {
		return nil, err
	}
	whole, err := encodeMessage(m)
	if err != nil {
		return nil, err
	}
	if len(whole) <= partSize {
		packet, err := sign(key, whole)
		return [][]byte{packet}, err
	}
	if len(whole) > MaxMessage {
		return nil, fmt.Errorf("a message has at most %d bytes, not %d", MaxMessage, len(whole))
	}
	digest := sha256.Sum256(whole)
	pieces := slices.Collect(slices.Chunk(whole, partSize))
	packets := make([][]byte, len(pieces))
	for i, data := range pieces {
		payload, err := encoding.Marshal(Message{Version: Version, To: m.To, Part: &Part{digest[:], i, len(pieces), data}})
		if err == nil {
			packets[i], err = sign(key, payload)
		}
		if err != nil {
			return nil, err
		}
	}
	return packets, nil
}

func sign(key ed25519.PrivateKey, payload []byte) ([]byte, error) {
	signer, err := cose.NewSigner(cose.AlgorithmEdDSA, key)
	if err != nil {
		return nil, err
	}
	headers := cose.Headers{Protected: cose.ProtectedHeader{
		cose.HeaderLabelAlgorithm: cose.AlgorithmEdDSA,
		cose.HeaderLabelKeyID:     []byte(key.Public().(ed25519.PublicKey)),
	}}
	return cose.Sign1(nil, signer, headers, payload, purpose)
}

// Open returns the message in a packet, if the sender whose [ID] is from signed it for the recipient to, or for
// [Everyone]. Hand a message that is a [Part] to an [Assembler].
func Open(packet []byte, from, to string) (Message, error) {
	if len(packet) > MaxPacket {
		return Message{}, fmt.Errorf("a packet has at most %d bytes, not %d", MaxPacket, len(packet))
	}
	var signed cose.Sign1Message
	if err := signed.UnmarshalCBOR(packet); err != nil {
		return Message{}, fmt.Errorf("the packet is not a signed message: %w", err)
	}
	key, _ := signed.Headers.Protected[cose.HeaderLabelKeyID].([]byte)
	if len(key) != ed25519.PublicKeySize || ID(key) != from {
		return Message{}, errors.New("the message is signed by someone else")
	}
	verifier, err := cose.NewVerifier(cose.AlgorithmEdDSA, ed25519.PublicKey(key))
	if err == nil {
		err = signed.Verify(purpose, verifier)
	}
	if err != nil {
		return Message{}, fmt.Errorf("the signature is false: %w", err)
	}
	return decodeMessage(signed.Payload, to)
}

// NewProxy lets the agent whose ID is heir show that it once held key.
func NewProxy(key ed25519.PrivateKey, heir string) *Proxy {
	return &Proxy{key.Public().(ed25519.PublicKey), ed25519.Sign(key, proxyText(heir))}
}

// For returns the ID of the agent that made the proxy for heir. It is empty if the proxy is nil or false.
func (p *Proxy) For(heir string) string {
	if p == nil || len(p.Key) != ed25519.PublicKeySize || !ed25519.Verify(p.Key, proxyText(heir), p.Signature) {
		return ""
	}
	return ID(p.Key)
}

func proxyText(heir string) []byte { return []byte("tcprobe proxy " + heir) }
