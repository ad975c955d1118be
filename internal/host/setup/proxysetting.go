package setup

import (
	"errors"
	"slices"
)

const anotherProxy = "another proxy is set, which this network may need. " +
	"Put it in a config file as upstream-proxy, and run `potluck setup --config FILE`"

// proxySetting is a place where a system keeps its proxy: a few values, of which the first is the script's URL.
type proxySetting struct {
	place     string
	want, off []string
	read      func() ([]string, error)
	write     func([]string) error
	// inUse reports whether the values send traffic through some proxy.
	inUse func([]string) bool
}

func (m *Machine) proxyStep(s proxySetting) Step {
	ours := func(now []string) bool {
		change := m.Journal.Settings[s.place]
		return now[0] == s.want[0] || len(change.After) > 0 && now[0] == change.After[0]
	}
	is := func(test func([]string) bool) func() bool {
		return func() bool {
			now, err := s.read()
			return err == nil && test(now)
		}
	}
	step := Step{
		Part: Proxy, Place: s.place,
		Do: "Point " + s.place + " at " + m.PAC, Undo: "Put " + s.place + " back as it was",
		Done: is(func(now []string) bool { return slices.Equal(now, s.want) }), Present: is(ours),
	}
	if is(func(now []string) bool { return s.inUse(now) && !ours(now) && !m.Chained })() {
		step.Obstacle = anotherProxy
	}
	step.Apply = func() error {
		now, err := s.read()
		if err != nil {
			return err
		}
		change := settingChange{Before: now, After: s.want}
		if ours(now) {
			change.Before = m.before(s)
		}
		m.Journal.Settings[s.place] = change
		if err := m.Journal.Save(); err != nil {
			return err
		}
		if err := s.write(s.want); err != nil || step.Done() {
			return err
		}
		return errors.New("the setting did not stay: run setup in a terminal on your desktop, or set it by hand")
	}
	step.Reverse = func() error {
		now, err := s.read()
		if err != nil {
			return err
		}
		restored := slices.Clone(m.before(s))
		for i := 1; i < len(now); i++ {
			if now[i] != s.want[i] {
				restored[i] = now[i] // the user has changed it since
			}
		}
		return s.write(restored)
	}
	return step
}

func (m *Machine) before(s proxySetting) []string {
	if before := m.Journal.Settings[s.place].Before; len(before) == len(s.want) {
		return before
	}
	return s.off
}

// readEach runs a command for each key.
func (m *Machine) readEach(keys []string, command ...string) (values []string, err error) {
	for _, key := range keys {
		value, err := m.output(slices.Concat(command, []string{key})...)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}
