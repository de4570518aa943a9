package design

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// maxDepth is several times the nesting of a design, in brackets and in dotted keys.
const maxDepth = 32

var fence = regexp.MustCompile("(?m)^```\\w*$")

// parse returns the top table of a file.
func parse(data []byte) (table, error) {
	data = bytes.TrimRight(data, "\x00\x1a") // padding and end marks that some ways of copying add
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	// Text that was copied from a page may bring its fence and its no-break spaces.
	data = fence.ReplaceAll(bytes.ReplaceAll(data, []byte("\u00a0"), []byte(" ")), nil)
	top := table{document: &document{lines: map[string]int{}}}
	if err := checkDepth(data); err != nil {
		return top, err
	}
	if err := top.findLines(data); err != nil {
		return top, err
	}
	err := toml.Unmarshal(data, &top.values)
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		lines := strings.Split(string(data), "\n")
		return top, fmt.Errorf(`line %d: %.60q is not TOML (%.100s): write key = value, with text in straight quotes, as in out = "fp32"`,
			line, strings.TrimSpace(lines[max(min(line, len(lines)), 1)-1]), text.Line(strings.TrimPrefix(err.Error(), "toml: ")))
	}
	return top, err
}

// checkDepth keeps the parser, which recurses, from absurd input. The parentheses of an order do not count.
func checkDepth(data []byte) error {
	depth, number := 0, 0
	for line := range bytes.Lines(data) {
		number++
		line, _, _ = bytes.Cut(line, []byte("#"))
		deepest := bytes.Count(line, []byte("."))
		for _, c := range line {
			switch c {
			case '[', '{':
				depth++
			case ']', '}':
				depth = max(depth-1, 0)
			}
			deepest = max(deepest, depth)
		}
		if deepest > maxDepth {
			return fmt.Errorf("line %d: it is nested more than %d deep, which no design is", number, maxDepth)
		}
	}
	return nil
}

// findLines notes the line of each key, by its path, and refuses one that is there twice. Syntax is left to the decoder.
func (d *document) findLines(data []byte) (err error) {
	var p unstable.Parser
	p.Reset(data)
	counts, assigned := map[string]int{}, map[string]bool{}
	line, counted := 1, uint32(0)
	// follow extends a path by a node's key. An array of tables stands for its newest element.
	follow := func(path string, n *unstable.Node) string {
		for key := n.Key(); key.Next(); {
			if offset := key.Node().Raw.Offset; offset > counted {
				line, counted = line+bytes.Count(data[counted:offset], []byte("\n")), offset
			}
			path = join(path, string(key.Node().Data))
			if d.lines[path] == 0 {
				d.lines[path] = line
			}
			if n.Kind == unstable.ArrayTable && key.IsLast() {
				counts[path]++
				d.lines[join(path, strconv.Itoa(counts[path]-1))] = line
			}
			if counts[path] > 0 {
				path = join(path, strconv.Itoa(counts[path]-1))
			}
		}
		return path
	}
	var visit func(path string, n *unstable.Node)
	visit = func(path string, n *unstable.Node) {
		switch n.Kind {
		case unstable.KeyValue:
			if path = follow(path, n); assigned[path] && err == nil {
				err = fmt.Errorf("line %d: the key %.40s is also on line %d: keep one, or start a further mode with [[mode]]",
					line, text.Line(path[strings.LastIndexByte(path, 0)+1:]), d.lines[path])
			}
			assigned[path] = true
			visit(path, n.Value())
		case unstable.InlineTable:
			for child := n.Children(); child.Next(); {
				visit(path, child.Node())
				d.lines[path] = cmp.Or(d.lines[path], line)
			}
		case unstable.Array:
			for i, child := 0, n.Children(); child.Next(); i++ {
				visit(join(path, strconv.Itoa(i)), child.Node())
			}
		}
	}
	for current := ""; p.NextExpression(); {
		if n := p.Expression(); n.Kind == unstable.Table || n.Kind == unstable.ArrayTable {
			current = follow("", n)
		} else {
			visit(current, n)
		}
	}
	return err
}

func join(path, key string) string { return path + "\x00" + key }
