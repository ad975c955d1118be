package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

type configCommand struct {
	Check configCheckCommand `cmd:"" help:"Read a config file as its role would, and show what it sets."`
}

type configCheckCommand struct {
	jsonFlag
	File string `arg:"" help:"A TOML file."`
	Role string `enum:"auto,client,master,parent,dns,origin,surrogate" default:"auto" help:"Whose file it is: one of ${enum}. auto goes by its keys, then by its name."`
}

// checkedConfig is a file as one role reads it.
type checkedConfig struct {
	Role    string           `json:"role"`
	Changes []configs.Change `json:"settings"`
	err     error
	// unknownKeys counts the keys that the role does not have.
	unknownKeys int
}

func readAs[Settings interface{ Check() error }](role, path string) checkedConfig {
	settings := configs.Default[Settings]()
	if err := configs.Load(path, &settings); err != nil {
		return checkedConfig{Role: role, err: err, unknownKeys: configs.Misfits[Settings](path)}
	}
	return checkedConfig{Role: role, Changes: configs.Changes(settings), err: settings.Check()}
}

func (cc *configCheckCommand) Run(c console) error {
	byRole := []checkedConfig{
		readAs[configs.Client]("client", cc.File), readAs[configs.Master]("master", cc.File), readAs[configs.Parent]("parent", cc.File),
		readAs[configs.DNS]("dns", cc.File), readAs[configs.Origin]("origin", cc.File), readAs[configs.Surrogate]("surrogate", cc.File),
	}
	byRole = slices.DeleteFunc(byRole, func(r checkedConfig) bool { return cc.Role != "auto" && r.Role != cc.Role })
	penalty := func(r checkedConfig) int {
		if strings.Contains(strings.ToLower(filepath.Base(cc.File)), r.Role) {
			return 2 * r.unknownKeys
		}
		return 2*r.unknownKeys + 1
	}
	best := slices.MinFunc(byRole, func(a, b checkedConfig) int { return penalty(a) - penalty(b) })
	if best.err != nil && cc.Role == "auto" && best.unknownKeys > 0 {
		return fmt.Errorf("%w\n(read for the %s role; name another with --role)", best.err, best.Role)
	}
	if best.err != nil {
		return best.err
	}
	return show(c, cc.jsonFlag, best, func(w io.Writer) {
		fmt.Fprintf(w, "Valid for the %s role. It changes %s.\n", best.Role, count(len(best.Changes), "setting"))
		for _, change := range best.Changes {
			fmt.Fprintf(w, "  %s\t%s\n", change.Key, printable(change.Value))
		}
	})
}
