package labtest

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
)

// Golden compares got with a file of testdata, which TCPROBE_UPDATE=1 rewrites.
func Golden(tb testing.TB, name, got string) {
	tb.Helper()
	path := filepath.Join("testdata", name)
	if os.Getenv("TCPROBE_UPDATE") != "" {
		must(os.WriteFile(path, []byte(got), 0o644))
	}
	want, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	if diff := cmp.Diff(strings.ReplaceAll(string(want), "\r\n", "\n"), got); diff != "" {
		tb.Errorf("%s differs (-want +got); if that is meant, run with TCPROBE_UPDATE=1:\n%s", path, diff)
	}
}

// Conforms checks a document against the published schema. Unlike that, it refuses a field that is not described.
func Conforms(tb testing.TB, document []byte) error {
	tb.Helper()
	data, err := os.ReadFile(filepath.Join(testenv.Root(tb), "docs", "report.schema.json"))
	must(err)
	published, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
	must(err)
	closeObjects(published)
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	must(compiler.AddResource("urn:tcprobe:report", published))
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(document))
	if err != nil {
		return err
	}
	return compiler.MustCompile("urn:tcprobe:report").Validate(value)
}

func closeObjects(schema any) {
	object, _ := schema.(map[string]any)
	for _, child := range object {
		closeObjects(child)
	}
	if object["type"] != nil && object["properties"] != nil {
		object["additionalProperties"] = false
	}
}
