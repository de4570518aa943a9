package cpu

import (
	"os"
	"testing"
)

func TestAnEmulatorSaysSo(t *testing.T) {
	if os.Getenv("TCPROBE_EMULATED") == "" {
		t.Skip("is for TestArmUnderQEMU to run")
	}
	if !New().Emulated() {
		t.Errorf("%s passes for a real processor", New().Name())
	}
}
