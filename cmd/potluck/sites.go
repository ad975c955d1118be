package main

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const rulesPath = "/api/v1/rules"

// siteCommands are the commands for listed hosts.
type siteCommands struct {
	Fetch fetchCommand `cmd:"" group:"Everyday" help:"Store a file or a stream ahead of time."`
	Rules rulesCommand `cmd:"" group:"On a master" help:"Show or set the host rules that clients are handed."`
}

type rulesCommand struct {
	dataFlag
	jsonFlag
	List     listRulesCommand    `cmd:"" default:"1" help:"Show the campus's host rules."`
	Set      setRulesCommand     `cmd:"" help:"Replace them with those in a file."`
	Clear    clearRulesCommand   `cmd:"" help:"Remove them all."`
	Suggest  suggestRulesCommand `cmd:"" help:"Work out a rule from a browser's recording of a lecture. This needs no master."`
	Profiles listProfilesCommand `cmd:"" help:"List the built-in profiles that a rule can name. This needs no master."`
}

type listRulesCommand struct{}

func (listRulesCommand) Run(c console, flags *rulesCommand) error {
	rules, err := callMaster[configs.HostRules](c, flags.dataFlag, http.MethodGet, rulesPath, admin.None{})
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, rules, func(w io.Writer) {
		if len(rules) == 0 {
			fmt.Fprintln(w, "No host rules. Give some with `potluck rules set FILE`.")
			return
		}
		fmt.Fprintln(w, "HOST\tMIRRORS\tTOKEN-QUERY\tTOKEN-PATH\tLIFETIME\tPROFILE\tSHARE\tIMMUTABLE\tTOKEN-PATTERN\tIGNORE-VARY")
		for _, r := range rules {
			fmt.Fprintln(w, strings.Join(ruleCells(r), "\t"))
		}
	})
}

// ruleCells has what the operator wrote, and the hosts that a profile supplies.
func ruleCells(r configs.HostRule) []string {
	hosts := []string{r.Host}
	if profile, found := configs.FindProfile(r.Profile); found && r.Host == "" {
		hosts = profile.Hosts
	}
	var lifetime, immutable string
	if r.Lifetime > 0 {
		lifetime = time.Duration(r.Lifetime).String()
	}
	if r.Immutable {
		immutable = "yes"
	}
	return []string{
		listCell(hosts...), listCell(r.Mirrors...), listCell(r.TokenQuery...), listCell(r.TokenPath...), listCell(lifetime),
		listCell(r.Profile), listCell(r.Sharing()), listCell(immutable), listCell(r.TokenPattern...), listCell(r.IgnoreVary...),
	}
}

func listCell(items ...string) string { return cmp.Or(printable(strings.Join(items, ",")), "-") }

type listProfilesCommand struct{}

func (listProfilesCommand) Run(c console, flags *rulesCommand) error {
	profiles := configs.Profiles()
	return show(c, flags.jsonFlag, profiles, func(w io.Writer) {
		fmt.Fprintln(w, "PROFILE\tPLATFORM\tTESTED AGAINST\tHOSTS")
		for _, p := range profiles {
			hosts := "yours, such as " + p.ExampleHost
			if len(p.Hosts) > 0 {
				hosts = strings.Join(configs.HostRules{{Profile: p.Name}}.Hosts(), "\n\t\t\t")
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", p.Name, p.Title, p.Tested, hosts)
		}
	})
}

type setRulesCommand struct {
	File string `arg:"" help:"A TOML file of [[rule]] tables."`
}

func (s *setRulesCommand) Run(c console, flags *rulesCommand) error {
	rules, err := configs.LoadRules(s.File)
	if err != nil {
		return usageError{err}
	}
	return flags.replace(c, rules)
}

type clearRulesCommand struct{}

func (clearRulesCommand) Run(c console, flags *rulesCommand) error { return flags.replace(c, nil) }

func (r *rulesCommand) replace(c console, rules configs.HostRules) error {
	master, err := r.find("master")
	if err != nil {
		return err
	}
	if _, err = admin.Call[admin.None](c.ctx, master, http.MethodPut, rulesPath, rules); err == nil {
		fmt.Fprintf(c.err, "Host rules on this campus: %d. Clients hear of it within seconds.\n", len(rules))
	}
	return err
}
