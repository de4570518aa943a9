package vulkan

import (
	"regexp"

	"github.com/tcprobe/tcprobe/vulkan/internal/driver"
)

// Proof is what is known of the hardware that computes a mode. The zero value is that nothing is.
type Proof struct {
	// Opcode is the matrix instruction in the driver's assembly of the shader.
	Opcode string
	// Emulated is set if the driver runs on the CPU, or its assembly is whole and holds no matrix instruction.
	Emulated bool

	software bool
}

// String says it in a sentence, for a report.
func (p Proof) String() string {
	switch {
	case p.software:
		return "This mode uses no matrix unit: a software driver computes it on the CPU."
	case p.Emulated:
		return "This mode uses no matrix unit: the driver's assembly has no matrix instruction, so these are the results of an emulation."
	case p.Opcode != "":
		return "The matrix unit is confirmed: the driver's assembly has " + p.Opcode + "."
	}
	return "The matrix unit is unconfirmed: the driver shows no assembly that tcprobe can read, and a driver may emulate this mode without saying so."
}

// dialect is how one vendor's assembly spells a matrix instruction, and the end of a program.
type dialect struct{ opcode, end *regexp.Regexp }

var dialects = map[uint32]dialect{
	driver.AMD:    {regexp.MustCompile(`\bv_(wmma|mfma)_\w+`), regexp.MustCompile(`\bs_endpgm\b`)},
	driver.NVIDIA: {regexp.MustCompile(`(?i)\b[hq]mma(\.\w+)*\b`), regexp.MustCompile(`(?i)\bexit\b`)},
	driver.Intel:  {regexp.MustCompile(`\bdpasw?(\.\w+)*\b`), regexp.MustCompile(`\bEOT\b`)},
}

var (
	// isAssembly tells the final text from a compiler's earlier forms, which name the instruction before it is lowered.
	isAssembly = regexp.MustCompile(`(?i)assembly|\bISA\b`)
	comments   = regexp.MustCompile(`(?m)(;|//).*$`)
)

func prove(device driver.Properties, texts []driver.Text) (proof Proof) {
	if device.CPU {
		return Proof{Emulated: true, software: true}
	}
	d, known := dialects[device.Vendor]
	for _, t := range texts {
		if !known || !isAssembly.MatchString(t.Name) {
			continue
		}
		code := comments.ReplaceAllString(t.Body, "")
		if opcode := d.opcode.FindString(code); opcode != "" {
			return Proof{Opcode: opcode}
		}
		proof.Emulated = proof.Emulated || d.end.MatchString(code)
	}
	return proof
}
