package schedule

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Window is the time of each day in which a list is fetched.
type Window struct {
	// From and To are minutes after midnight. If they are equal, the window is always open.
	From int `json:"from"`
	To   int `json:"to"`
	// Zone is whose clock that is: a name such as Europe/Berlin, or an offset such as UTC+05:30.
	Zone string `json:"zone"`
}

var (
	windowText = regexp.MustCompile(`^(\d{1,2})(?:[:.]([0-5]\d))?(?:-|–|—|to)(\d{1,2})(?:[:.]([0-5]\d))?$`)
	offsetText = regexp.MustCompile(`^UTC[+-]\d\d:\d\d$`)
)

// ParseWindow reads "01:00-05:00", "22:30-06:00" or "now".
func ParseWindow(text, zone string) (Window, error) {
	if _, err := LoadZone(zone); err != nil {
		return Window{}, err
	}
	spelled := strings.ToLower(strings.Join(strings.Fields(text), ""))
	if spelled == "now" {
		return Window{Zone: zone}, nil
	}
	const day = 24 * 60
	if parts := windowText.FindStringSubmatch(spelled); parts != nil {
		from, to := minutes(parts[1], parts[2]), minutes(parts[3], parts[4])
		if from <= day && to <= day && from != to {
			return Window{From: from % day, To: to % day, Zone: zone}, nil
		}
	}
	return Window{}, fmt.Errorf("%.40q is not a window: write two different times by the 24-hour clock, such as 01:00-05:00, or now", text)
}

func minutes(hour, minute string) int {
	h, _ := strconv.Atoi(hour)
	m, _ := strconv.Atoi(minute) // none is zero
	return 60*h + m
}

// LoadZone reads a Window's Zone.
func LoadZone(name string) (*time.Location, error) {
	if at, err := time.Parse("UTC-07:00", name); err == nil && offsetText.MatchString(name) {
		_, offset := at.Zone()
		return time.FixedZone(name, offset), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil || name == "" || name == "Local" {
		return nil, fmt.Errorf("this master does not know the time zone %.40q: write a name such as Europe/Berlin, or UTC+01:00", name)
	}
	return zone, nil
}

// LocalZone names this machine's zone, so that a master in another zone reads a window alike. Failing a name, it gives the present offset.
func LocalZone(now time.Time) string {
	name, set := os.LookupEnv("TZ")
	if !set {
		name, _ = os.Readlink("/etc/localtime")
	}
	if _, short, found := strings.Cut(name, "zoneinfo/"); found {
		name = short
	}
	name = strings.TrimPrefix(name, ":")
	if _, err := LoadZone(name); err == nil {
		return name
	}
	return now.Local().Format("UTC-07:00")
}

// Always reports whether the window never closes.
func (w Window) Always() bool { return w.From == w.To }

// Next returns when the window is next open, which is now if it is open, and when it then closes.
// Both are zero if this machine does not know the zone, since fetching at the wrong hour is worse than waiting.
func (w Window) Next(now time.Time) (opens, closes time.Time) {
	if w.Always() {
		return now, now.AddDate(1, 0, 0)
	}
	zone, err := LoadZone(w.Zone)
	if err != nil {
		return opens, closes
	}
	year, month, today := now.In(zone).Date()
	// A change to summer time can leave a day's window empty.
	for day := today - 1; !closes.After(now) || !closes.After(opens); day++ {
		opens = time.Date(year, month, day, 0, w.From, 0, 0, zone)
		closes = time.Date(year, month, day, 0, w.To, 0, 0, zone)
		if w.To < w.From {
			closes = time.Date(year, month, day+1, 0, w.To, 0, 0, zone)
		}
	}
	if opens.Before(now) {
		opens = now
	}
	return opens, closes
}

// Clock writes a time as the window's zone has it.
func (w Window) Clock(t time.Time) string {
	if zone, err := LoadZone(w.Zone); err == nil {
		t = t.In(zone)
	}
	return t.Format("15:04 on Mon 2 Jan 2006")
}

func (w Window) String() string {
	if w.Always() {
		return "at any hour"
	}
	return fmt.Sprintf("%02d:%02d-%02d:%02d %s", w.From/60, w.From%60, w.To/60, w.To%60, w.Zone)
}
