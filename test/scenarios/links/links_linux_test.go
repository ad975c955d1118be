package links

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

// trialVariable holds a trial as JSON. It is set only inside the sandbox.
const trialVariable = "POTLUCK_LINKS_TRIAL"

// BenchmarkCampusLinks judges each case against the same viewers going direct. docs/testing.md has the method.
func BenchmarkCampusLinks(b *testing.B) {
	if tr, inside := sandboxedTrial(b); inside {
		for _, c := range linkCases {
			b.Run(c.name, func(b *testing.B) {
				text, err := json.Marshal(tr.run(b, c))
				Check(b, err)
				Check(b, os.WriteFile(tr.Result, text, 0o600))
			})
		}
		return
	}
	common := newTrial(b)
	// Most of a case is waiting, and sub-benchmarks run one at a time. So those that were asked for all start now.
	started := map[string]func() (outcome, error){}
	for _, c := range linkCases {
		if !c.file && askedFor(c.name) {
			started[c.name] = common.launch(b, c)
		}
	}
	for _, c := range linkCases {
		b.Run(c.name, func(b *testing.B) {
			await := started[c.name]
			delete(started, c.name) // -count runs it afresh
			if await == nil {
				await = common.launch(b, c)
			}
			result, err := await()
			Check(b, err)
			c.judge(b, result)
		})
	}
}

// askedFor reads -bench. If it is wrong about an intricate pattern, that costs only time.
func askedFor(name string) bool {
	_, pattern, _ := strings.Cut(flag.Lookup("test.bench").Value.String(), "/")
	matched, _ := regexp.MatchString(pattern, name)
	return matched
}

func newTrial(t testing.TB) trial {
	for _, program := range []string{"ip", "tc", "ss", "nft", "nginx"} {
		Tool(t, program)
	}
	tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		Missing(t, "the right to make TUN devices")
	}
	tun.Close()
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("POTLUCK_LINKS_SEED"), "1"), 10, 64)
	Check(t, err)
	logs, err := filepath.Abs(cmp.Or(os.Getenv("POTLUCK_LINKS_LOGS"), t.TempDir()))
	Check(t, err)
	binary := os.Getenv("POTLUCK_BINARY")
	if binary == "" {
		binary = string(Build(t))
	}
	return trial{Binary: binary, Logs: logs, Seed: seed, Lock: filepath.Join(t.TempDir(), "lock")}
}

func (tr trial) environment(t testing.TB) []string {
	text, err := json.Marshal(tr)
	Check(t, err)
	return append(os.Environ(), trialVariable+"="+string(text))
}

func sandboxedTrial(t testing.TB) (tr trial, inside bool) {
	text, inside := os.LookupEnv(trialVariable)
	if inside {
		Check(t, json.Unmarshal([]byte(text), &tr))
	}
	return tr, inside
}

// launch starts a case in a sandbox of its own.
func (tr trial) launch(b *testing.B, c linkCase) (await func() (outcome, error)) {
	tr.Logs, tr.Result = filepath.Join(tr.Logs, c.name), filepath.Join(b.TempDir(), "outcome.json")
	Check(b, os.MkdirAll(tr.Logs, 0o755))
	sandbox := Sandbox(b, "-test.run=^$", "-test.bench=^BenchmarkCampusLinks$/^"+c.name+"$", "-test.benchtime=1x")
	sandbox.Env = tr.environment(b)
	await = sync.OnceValues(func() (result outcome, err error) {
		if output, err := sandbox.CombinedOutput(); err != nil {
			return result, fmt.Errorf("%w\n%s", err, output)
		}
		text, err := os.ReadFile(tr.Result)
		if err != nil {
			return result, err
		}
		err = json.Unmarshal(text, &result)
		return result, err
	})
	go await()
	return await
}
