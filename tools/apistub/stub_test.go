package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

const original = `package sample

type Role string

const (
	Client Role = "client"
	Size        = 256 << 10
)

var ErrFull error

type status struct{ since int }

func (*status) Ready() bool { return true }

type Key struct{ id [16]byte }

func (k Key) String() string { return "" }

type Options struct{ Quiet bool }

type Server struct {
	status
	Options
	Name  string
	peers []string
}

type Reader interface{ Read(Key) []byte }

func Load[T comparable](path string, into ...*T) error { return nil }
`

func typeCheck(t *testing.T, source string) *types.Package {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "api.go", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := new(types.Config).Check("sample", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatalf("%v in\n%s", err, source)
	}
	return pkg
}

func stubOfOriginal(t *testing.T) *types.Package {
	t.Helper()
	source, err := stub(typeCheck(t, original))
	if err != nil {
		t.Fatal(err)
	}
	return typeCheck(t, string(source))
}

func TestStubHasTheAPIOfItsOriginal(t *testing.T) {
	if report := apidiff.Changes(stubOfOriginal(t), typeCheck(t, original)); len(report.Changes) > 0 {
		t.Errorf("they differ:\n%s", report)
	}
}

func TestStubShowsIncompatibleChanges(t *testing.T) {
	for _, c := range []struct{ name, before, after, want string }{
		{"a function goes", "func Load", "func load", "Load: removed"},
		{"a field goes", "Name  string", "", "Server.Name: removed"},
		{"a promoted field goes", "	Options\n", "", "Server.Quiet: removed"},
		{"a promoted method goes", "Ready()", "ready()", "Ready"},
		{"a method needs a pointer", "(k Key)", "(k *Key)", "Key.String"},
		{"a constant changes", "256 << 10", "512 << 10", "Size: value changed"},
		{"a key stops being comparable", "id [16]byte", "id []byte", "Key: old is comparable"},
	} {
		t.Run(c.name, func(t *testing.T) {
			changed := typeCheck(t, strings.Replace(original, c.before, c.after, 1))
			var report strings.Builder
			if err := apidiff.Changes(stubOfOriginal(t), changed).TextIncompatible(&report, false); err != nil {
				t.Fatal(err)
			}
			if !strings.Contains(report.String(), c.want) {
				t.Errorf("the incompatible changes are %q, without %q", report.String(), c.want)
			}
		})
	}
}
