package layout

import (
	"bytes"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	module          = "github.com/potluck-cache/potluck/"
	maxPackageLines = 3000
)

// layers has the top first. A folder imports only itself and the layers below it, so those that share a layer stay apart.
var layers = [][]string{
	{"cmd", "test", "tools"},
	{"internal/demo"},
	{"internal/node"},
	{"internal/ui"},
	{"internal/sites", "internal/crowd"},
	{"internal/cache"},
	{"cachestore", "coordinator", "configs"},
	{"proxy", "dnsredirect"},
	{"internal/member", "internal/host"},
	{"certs", "internal/media"},
	{"internal/web"},
	{"internal/cache/eviction"}, // the store and the simulator share it
	{"internal/base"},
}

// sources describes each package, by its folder: the files of every system, and no tests.
type sources map[string]*source

type source struct {
	imports []string
	lines   int
}

func readSources(t *testing.T) sources {
	all := sources{}
	root := os.DirFS("../..")
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if base := entry.Name(); entry.IsDir() && name != "." && (base[0] == '.' || base == "node_modules" || base == "testdata") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		text, err := fs.ReadFile(root, name)
		if err != nil {
			return err
		}
		return all.add(name, text)
	})
	if err != nil || all["internal/node"] == nil {
		t.Fatal("the source was not read:", err)
	}
	return all
}

func (all sources) add(name string, text []byte) error {
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ImportsOnly)
	if err != nil {
		return err
	}
	dir := path.Dir(name)
	if all[dir] == nil {
		all[dir] = &source{}
	}
	all[dir].lines += bytes.Count(text, []byte("\n"))
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		all[dir].imports = append(all[dir].imports, strings.TrimPrefix(imported, module))
	}
	return nil
}

// chainTo returns the imports that lead from a package to a folder or a library, or nil.
func (all sources) chainTo(from, target string, seen map[string]bool) []string {
	if within(from, target) {
		return []string{from}
	}
	if seen[from] || all[from] == nil {
		return nil
	}
	seen[from] = true
	for _, next := range all[from].imports {
		if chain := all.chainTo(next, target, seen); chain != nil {
			return slices.Insert(chain, 0, from)
		}
	}
	return nil
}

func within(name, folder string) bool { return name == folder || strings.HasPrefix(name, folder+"/") }

// layerOf returns the longest entry of layers that holds a package, or "".
func layerOf(name string) (folder string, depth int) {
	for i, layer := range layers {
		for _, candidate := range layer {
			if within(name, candidate) && len(candidate) > len(folder) {
				folder, depth = candidate, i
			}
		}
	}
	return folder, depth
}

func TestImportsPointDown(t *testing.T) {
	all := readSources(t)
	for name, source := range all {
		folder, depth := layerOf(name)
		if folder == "" {
			t.Errorf("%s is in no layer: add it here, and to the map in CONTRIBUTING.md", name)
			continue
		}
		for _, imported := range source.imports {
			if other, otherDepth := layerOf(imported); all[imported] != nil && other != folder && otherDepth <= depth {
				t.Errorf("%s imports %s, which is not below it", name, imported)
			}
		}
	}
}

func TestPackagesDoNotDependOnWhatTheyHaveNoUseFor(t *testing.T) {
	const badger, raft = "github.com/dgraph-io/badger", "github.com/hashicorp/raft"
	all := readSources(t)
	if all.chainTo("internal/node", badger, map[string]bool{}) == nil || all.chainTo("internal/node", raft, map[string]bool{}) == nil {
		t.Fatal("Badger or Raft has another import path")
	}
	for name, unwanted := range map[string][]string{
		"internal/cache/peer":      {raft},
		"internal/crowd/mediator":  {"internal/crowd/origin", "internal/crowd/surrogate", "internal/crowd/controller"},
		"internal/crowd/surrogate": {"internal/crowd/origin", "internal/crowd/controller"},
		"internal/sites/youtube":   {"internal/sites/httpcache"},
		"internal/sites/httpcache": {"internal/sites/youtube"},
		// A mock that shared the product's codec would share its mistakes.
		"internal/demo/ytwire": {"internal/sites"},
	} {
		if all[name] == nil {
			t.Errorf("there is no package %s", name)
		}
		for _, target := range unwanted {
			if chain := all.chainTo(name, target, map[string]bool{}); chain != nil {
				t.Errorf("%s depends on %s: %s", name, target, strings.Join(chain, " → "))
			}
		}
	}
}

func TestInternalPackagesStaySmall(t *testing.T) {
	for name, source := range readSources(t) {
		if within(name, "internal") && source.lines > maxPackageLines {
			t.Errorf("%s has %d lines, and the limit is %d: split it by job", name, source.lines, maxPackageLines)
		}
	}
}
