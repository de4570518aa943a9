package hours

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func week(t *testing.T, text string) Week {
	t.Helper()
	w, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		" ANY ": "", "mon – friday\u00a019:00 - 7:00;sat-sun": "Mon-Fri 19:00-07:00, Sat-Sun", "Tues Thurs 0:00-24:00": "Tue Thu 00:00-24:00",
		"Mon-Fri 19:00-07:00,Sat-Sun": "Mon-Fri 19:00-07:00, Sat-Sun", "Sat,Sun": "Sat, Sun",
	} {
		if got := week(t, text).String(); got != want {
			t.Errorf("%q is read as %q, want %q", text, got, want)
		}
	}
	for text, want := range map[string]string{
		" ": "empty", "Mon,": "empty", "Mo-Fr": "not a day", "Mon-Tue-Wed": "not a day", "weekends": "not a day", "Mon 7pm-7am": "24-hour clock",
		"Mon 19:00": "24-hour clock", "19:00-07:00 Mon": "24-hour clock", "Mon 25:00-26:00": "between 00:00 and 24:00", "Mon 24:00-07:00": "between",
		"Mon 19:60-20:00": "between", "Mon 07:00-07:00": "ends when it starts", "Mon,Wed 19:00-07:00": "two ways", strings.Repeat("Mon ", 300): "at most",
	} {
		if _, err := Parse(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.30q gives %v, want %q", text, err, want)
		}
	}
}

func TestHoursAcrossMidnightAndSummerTime(t *testing.T) {
	const nights = "Mon-Fri 19:00-07:00, Sat-Sun"
	// In 2026 London's clocks go from 01:00 to 02:00 on 29 March, and from 02:00 to 01:00 on 25 October. Times here are UTC.
	for _, c := range []struct{ zone, given, own, now, until string }{
		{"UTC", nights, "", "01-05 18:59", "01-05 19:00"},
		{"UTC", nights, "", "01-05 23:59", ""},
		{"UTC", nights, "", "01-06 06:59", ""},
		{"UTC", nights, "", "01-06 07:00", "01-06 19:00"},
		{"UTC", nights, "", "01-05 00:00", "01-05 19:00"}, // Sunday has ended
		{"UTC", "Sat 22:00-02:00", "", "01-04 01:59", ""}, // across the end of the week
		{"UTC", "Fri-Mon", "", "01-06 00:00", "01-09 00:00"},
		{"UTC", "Mon 12:00-13:00, 19:00-20:00", "", "01-06 19:30", "01-12 12:00"},
		{"UTC", "", "Tue", "01-05 12:00", "01-06 00:00"},
		{"UTC", nights, "06:00-08:00", "01-05 19:30", "01-06 06:00"},
		{"Asia/Kathmandu", nights, "", "01-05 12:00", "01-05 13:15"},
		{"Europe/London", "Sat 19:00-07:00", "", "03-29 05:59", ""},
		{"Europe/London", "Sat 19:00-07:00", "", "03-29 06:00", "04-04 18:00"},
		{"Europe/London", "Sun 01:30-03:00", "", "03-29 00:30", "03-29 01:00"},
		{"Europe/London", "Sun 01:00-02:00", "", "03-22 12:00", "04-05 00:00"},
		{"Europe/London", "Sat 19:00-07:00", "", "10-25 06:59", ""},
		{"Europe/London", "Sat 19:00-07:00", "", "10-25 07:00", "10-31 19:00"},
		{"Europe/London", "Sun 01:00-01:30", "", "10-25 00:30", "10-25 01:00"},
		{"America/Santiago", "Sun", "", "09-06 03:30", "09-06 04:00"}, // a day with no midnight
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		now, _ := time.Parse("2006-01-02 15:04", "2026-"+c.now)
		reason, until := Limits{Given: week(t, c.given), Own: week(t, c.own)}.Rest(now.In(zone))
		if (reason == "") != (c.until == "") || reason != "" && until.UTC().Format("01-02 15:04") != c.until {
			t.Errorf("%+v: %q, until %v", c, reason, until.UTC())
		}
	}
}

func TestRestSaysWhy(t *testing.T) {
	monday := time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)
	for want, l := range map[string]Limits{
		"paused until \"tcprobe agents resume\"":         {PausedUntil: Indefinitely},
		"paused, and next works on Mon 2026-01-05 13:00": {PausedUntil: monday.Unix() + 3600},
		"paused, and next works on Tue 2026-01-06 00:00": {PausedUntil: monday.Unix() + 3600, Given: week(t, "Tue")},
		"its own settings (Tue) until Tue":               {Given: week(t, "Mon-Tue"), Own: week(t, "Tue")},
		"never works":                                    {Given: week(t, "Mon"), Own: week(t, "Tue")},
	} {
		if got, _ := l.Rest(monday); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("Mon-Fri 19:00-07:00, Sat-Sun")
	f.Add("1:00-24:00; wed thu")
	f.Fuzz(func(t *testing.T, text string) {
		if w, err := Parse(text); err == nil && !reflect.DeepEqual(w, week(t, w.String())) {
			t.Errorf("%q is written as %q, which means something else", text, w)
		}
	})
}
