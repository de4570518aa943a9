// Command decode prints, as JSON, what the release that it is built against reads of a result on standard input.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"

	"github.com/tcprobe/tcprobe/protocol"
)

func main() {
	data, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	result, err := protocol.DecodeResult(data)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(result)
	}
	if err != nil {
		log.Fatal(err)
	}
}
