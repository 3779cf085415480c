// Package library is the built-in Rego library of DAS Entitlements, and the
// index over a system's object model that this Rego reads.
package library

import (
	"embed"
	"io/fs"
	"path"
	"strings"
	"sync"
	_ "time/tzdata" // the calendar rules must work on a machine with no zone files

	"github.com/open-policy-agent/opa/v1/ast"
)

//go:embed rego/*.rego
var sources embed.FS

// The library is written once, under Version, and also served under oldVersion.
const (
	Version    = "entitlements:1.0"
	oldVersion = "entitlements:0.1"
)

// Versions are all the names that the library answers to.
var Versions = []string{Version, oldVersion}

// packageStart opens each file that has a version, which comes next.
const packageStart = `package global.systemtypes["`

// Folder starts the name of every file of the library.
const Folder = "builtin/"

// File is one module of the library.
type File struct {
	Name   string
	Source string
	Syntax *ast.Module
}

// Files returns the library's modules, parsed. They must not be modified.
var Files = sync.OnceValue(func() []File {
	var files []File
	add := func(name, source string) { files = append(files, newFile(name, source)) }
	for _, name := range must(fs.Glob(sources, "rego/*.rego")) {
		source := string(must(sources.ReadFile(name)))
		base := path.Base(name)
		rest, isVersioned := strings.CutPrefix(source, packageStart+Version)
		if isVersioned {
			add(Folder+"entitlements-1.0/"+base, source)
			add(Folder+"entitlements-0.1/"+base, packageStart+oldVersion+rest)
		} else {
			add(Folder+"overrule/"+base, source)
		}
	}
	return files
})

func newFile(name, source string) File {
	options := ast.ParserOptions{ProcessAnnotation: true, RegoVersion: ast.RegoV1}
	return File{name, source, must(ast.ParseModuleWithOpts(name, source, options))}
}

// must is for the embedded files, which the tests show to be sound.
func must[T any](value T, err error) T {
	if err != nil {
		panic("the built-in library is broken: " + err.Error())
	}
	return value
}
