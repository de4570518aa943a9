// Package webhook posts what needs attention in a lab, and its end, to a chat or any other receiver of JSON.
package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const maxURL = 4096

// Hook is a receiver. Its URL is a secret, which no error or log holds.
type Hook struct {
	url    *url.URL
	client http.Client
}

// New returns the receiver at a URL.
func New(address string) (*Hook, error) {
	const example = "give the whole URL of a webhook, such as https://chat.example.org/hooks/KEY"
	address = strings.TrimSpace(address)
	u, err := url.Parse(address)
	switch {
	case len(address) > maxURL:
		return nil, fmt.Errorf("the URL has more than %d bytes: %s", maxURL, example)
	case err != nil || strings.ContainsAny(address, " \t\n"):
		return nil, errors.New("the URL is malformed, or holds a space: " + example)
	case u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, errors.New("the URL does not start with https:// or http:// and a host: " + example)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("the URL's port is not from 1 to 65535: " + example)
	}
	// To follow a redirection would turn the POST into a GET, which succeeds and tells nobody.
	return &Hook{u, http.Client{Timeout: 20 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}}, nil
}

// Test posts a message that says only that it is a test.
func (h *Hook) Test(ctx context.Context) error {
	_, err := h.post(ctx, message{Text: "tcprobe: this is a test. What needs attention in the lab will be posted here.", Event: "test", Items: []notice{}})
	return err
}

// post sends one message. With an error it may return how long the receiver asks to be left alone.
func (h *Hook) post(ctx context.Context, m message) (time.Duration, error) {
	body, err := json.Marshal(m)
	if err != nil {
		return 0, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, h.url.String(), bytes.NewReader(body))
	if err != nil {
		return 0, h.unreachable(err)
	}
	request.Header.Set("Content-Type", "application/json")
	answer, err := h.client.Do(request)
	if err != nil {
		return 0, h.unreachable(err)
	}
	defer answer.Body.Close() // its text may repeat the URL
	if answer.StatusCode/100 == 2 {
		return 0, nil
	}
	seconds, _ := strconv.ParseUint(answer.Header.Get("Retry-After"), 10, 16)
	return time.Duration(seconds) * time.Second, fmt.Errorf("the webhook answered %d %s: check its URL, and that it is still enabled",
		answer.StatusCode, http.StatusText(answer.StatusCode))
}

// unreachable gives the cause of a failure without the layers that name the URL or its host.
func (h *Hook) unreachable(err error) error {
	if outer, ok := errors.AsType[*url.Error](err); ok {
		err = outer.Err
	}
	if outer, ok := errors.AsType[*net.OpError](err); ok {
		err = outer.Err
	}
	cause := strings.NewReplacer(h.url.Host, "its host", h.url.Hostname(), "its host").Replace(err.Error())
	if path := h.url.RequestURI(); len(path) > 1 {
		cause = strings.ReplaceAll(cause, path, "its path")
	}
	return fmt.Errorf("the webhook cannot be reached: %s: check its URL, and the way from the controller to it", cause)
}
