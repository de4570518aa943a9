// Command mochi runs mochi-mqtt, open to all, on the address that it is given. It is a module of its own, so that
// tcprobe does not depend on that broker.
package main

import (
	"errors"
	"log"
	"os"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
)

func main() {
	server := mqtt.New(nil)
	listener := listeners.NewTCP(listeners.Config{ID: "tcp", Address: os.Args[1]})
	if err := errors.Join(server.AddHook(new(auth.AllowHook), nil), server.AddListener(listener), server.Serve()); err != nil {
		log.Fatal(err)
	}
	select {}
}
