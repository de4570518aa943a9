package webhook

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// The events.
const (
	began = "new"
	ended = "ended"
)

// message is what is posted. Slack and Mattermost read only its text.
type message struct {
	Text  string   `json:"text"`
	Event string   `json:"event"`
	Count int      `json:"count"`
	Items []notice `json:"items"` // the first of them
}

// notice is an item as it was posted, which the store keeps until its end has been posted too.
type notice = report.ItemJSON

// compose returns one message for notices of one kind. Those that read the same share a line.
func compose(event string, kind lab.Kind, notices []notice) message {
	const mostLines, mostNamed, mostItems, longestLine = 8, 10, 1000, 450 // Slack cuts a text of 4,000 characters in two
	var texts []string
	subjects := map[string][]string{}
	for _, n := range notices {
		if subjects[n.Text] == nil {
			texts = append(texts, n.Text)
		}
		subjects[n.Text] = append(subjects[n.Text], subject(n))
	}
	var lines []string
	rest := len(notices)
	for _, words := range texts[:min(len(texts), mostLines)] {
		line := report.Heading(kind) + " " + strings.TrimPrefix(number.Some(subjects[words], mostNamed)+" — ", " — ") + words
		lines, rest = append(lines, plain(text.Clip(text.Line(strings.Join(strings.Fields(line), " ")), longestLine))), rest-len(subjects[words])
	}
	if rest > 0 {
		lines = append(lines, fmt.Sprintf(`and %s more, which "tcprobe report" lists`, number.Grouped(rest)))
	}
	lead := map[string]string{began: "new in need of attention", ended: "no longer in need of attention"}[event]
	return message{fmt.Sprintf("tcprobe: %s %s\n```\n%s\n```", number.Count(len(notices), "item"), lead, strings.Join(lines, "\n")),
		event, len(notices), slices.Clone(notices[:min(len(notices), mostItems)])}
}

func subject(n notice) string {
	switch {
	case n.Simulated:
		return n.Device + " (simulated)"
	case n.Device != "":
		return n.Device
	case n.Machine != "":
		return n.Machine
	}
	return n.Job
}

// plain keeps a line from being obeyed. The code block around it stops both chats' formatting, if no backtick ends that.
// Slack reads <!channel> and its links even there, and has escapes that Mattermost would show, so look-alikes stand in.
var plain = strings.NewReplacer("`", "ˋ", "<", "‹", ">", "›", "@", "＠", "&", "＆").Replace
