// Package hours says when a machine may work: in weekly hours by the clock on its wall, unless it is paused.
package hours

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * 60 // in minutes
	// MaxText is the most bytes in which hours are written.
	MaxText = 1000
	// Any stands for every hour of the week.
	Any = "any"

	example = `write days and times as in "Mon-Fri 19:00-07:00, Sat-Sun", or "any"`
)

// Week is a set of weekly hours. The zero value holds them all.
type Week struct {
	text  string
	spans []span
}

// span is a run of minutes, counted from the start of Sunday. It may pass the end of the week.
type span struct{ from, length int }

var (
	dashes    = regexp.MustCompile(` ?[-‐‑–—−] ?`)
	timeRange = regexp.MustCompile(`^(\d\d?):(\d\d)-(\d\d?):(\d\d)$`)
	// In "Mon,Wed 19:00-07:00" the times seem to be Monday's too, and by the rule of commas would not be.
	dayList = regexp.MustCompile(`[a-z],[a-z][a-z -]*\d`)
)

// Parse reads hours such as "Mon-Fri 19:00-07:00, Sat-Sun". Days with no times are whole. Times with no days are for the
// days before them or, at the start, for every day. Hours that pass midnight belong to the day on which they begin.
// An empty text is [Any].
func Parse(text string) (w Week, err error) {
	if len(text) > MaxText {
		return w, fmt.Errorf("hours are written in at most %d bytes, not %d", MaxText, len(text))
	}
	plain := dashes.ReplaceAllString(strings.ToLower(strings.Join(strings.Fields(text), " ")), "-")
	if text == "" || plain == Any {
		return w, nil
	}
	if dayList.MatchString(plain) {
		return w, fmt.Errorf(`%.60q could be read in two ways: put spaces between days that share times, as in "Mon Wed 19:00-07:00", `+
			"and a comma and a space after days that are whole", text)
	}
	days := []int{0, 1, 2, 3, 4, 5, 6}
	var parts []string
	for part := range strings.SplitSeq(strings.ReplaceAll(plain, ";", ","), ",") {
		var words []string
		if days, words, err = w.add(strings.Fields(part), days); err != nil {
			return Week{}, fmt.Errorf("%.60q are no hours: %w: %s", text, err, example)
		}
		parts = append(parts, strings.Join(words, " "))
	}
	if w.text = strings.Join(parts, ", "); len(w.text) > MaxText {
		return Week{}, fmt.Errorf("hours are written in at most %d bytes, not %d", MaxText, len(w.text))
	}
	return w, nil
}

// add adds the words between two commas. It returns their days, and the words as they are best written.
func (w *Week) add(words []string, earlier []int) (days []int, written []string, err error) {
	if len(words) == 0 {
		return nil, nil, errors.New("a part is empty")
	}
	for ; len(words) > 0 && !strings.ContainsAny(words[0], "0123456789"); words = words[1:] {
		var ends []int
		var names []string
		for name := range strings.SplitSeq(words[0], "-") {
			d := slices.IndexFunc([]time.Weekday{0, 1, 2, 3, 4, 5, 6}, func(d time.Weekday) bool {
				return len(name) >= 3 && strings.HasPrefix(strings.ToLower(d.String()), name)
			})
			if d < 0 || len(ends) == 2 {
				return nil, nil, fmt.Errorf("%.20q is not a day or a range of days", words[0])
			}
			ends, names = append(ends, d), append(names, time.Weekday(d).String()[:3])
		}
		for i := range (ends[len(ends)-1]-ends[0]+7)%7 + 1 {
			days = append(days, (ends[0]+i)%7)
		}
		written = append(written, strings.Join(names, "-"))
	}
	if days == nil {
		days = earlier
	}
	var times []span
	for _, word := range words {
		from, to, err := parseTimes(word)
		if err != nil {
			return nil, nil, err
		}
		times = append(times, span{from, (to-from+day-1)%day + 1})
		written = append(written, fmt.Sprintf("%02d:%02d-%02d:%02d", from/60, from%60, to/60, to%60))
	}
	if times == nil {
		times = []span{{0, day}}
	}
	for _, d := range days {
		for _, t := range times {
			w.spans = append(w.spans, span{d*day + t.from, t.length})
		}
	}
	return days, written, nil
}

func parseTimes(word string) (from, to int, err error) {
	m := timeRange.FindStringSubmatch(word)
	if m == nil {
		return 0, 0, fmt.Errorf("%.20q is not a range of times on the 24-hour clock", word)
	}
	var n [5]int
	for i := 1; i < len(n); i++ {
		n[i], _ = strconv.Atoi(m[i]) // they are digits
	}
	switch from, to = 60*n[1]+n[2], 60*n[3]+n[4]; {
	case max(n[2], n[4]) > 59 || from >= day || to > day:
		err = fmt.Errorf("%q has a time that is not between 00:00 and 24:00", word)
	case from == to:
		err = fmt.Errorf("%q ends when it starts (a whole day needs no times)", word)
	}
	return from, to, err
}

// String returns the hours as [Parse] reads them. It is empty for [Any].
func (w Week) String() string { return w.text }

// Holds reports whether the hours hold a moment, by the clock of its location. So an hour that summer time skips never
// comes, and one that it repeats comes twice.
func (w Week) Holds(t time.Time) bool {
	hour, minute, _ := t.Clock()
	at := int(t.Weekday())*day + 60*hour + minute
	return w.spans == nil || slices.ContainsFunc(w.spans, func(s span) bool { return (at-s.from+7*day)%(7*day) < s.length })
}
