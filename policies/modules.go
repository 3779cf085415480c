package policies

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Version tells this text from any other that the module has had.
func (m Module) Version() string {
	sum := sha256.Sum256([]byte(m.Source))
	return hex.EncodeToString(sum[:8])
}

// ExpectedModule is how an editor found a module. Version is nil if there was none.
type ExpectedModule struct {
	Path    string
	Version *string
}

// checkExpected refuses an edit of modules that someone else has changed meanwhile.
func (c *Change) checkExpected(owner *Owner) (errs []*Error) {
	modules := owner.Modules
	if c.Metadata != nil {
		modules = owner.Metadata
	}
	for i, expected := range c.Expected {
		if err := checkModulePath(expected.Path); err != nil {
			errs = append(errs, err.In("expect", strconv.Itoa(i), "path"))
			continue
		}
		at := slices.IndexFunc(modules, func(module Module) bool { return module.Path == expected.Path })
		var since string
		switch {
		case at < 0 && expected.Version != nil:
			since = "removed"
		case at >= 0 && expected.Version == nil:
			since = "created"
		case at >= 0 && *expected.Version != modules[at].Version():
			since = "changed"
		default:
			continue
		}
		errs = append(errs, Errorf(StaleRevision, "the module %s of %s has been %s since it was read", Quote(expected.Path), owner, since).In("expect", strconv.Itoa(i)))
	}
	return errs
}

func applyModules(modules *[]Module, edit *ListEdit[Module], limits *Limits, folders []string) (errs []*Error) {
	if edit == nil {
		return nil
	}
	*modules, errs = edit.apply(*modules, "module", func(m Module) string { return m.Path },
		func(module Module) (Module, *Error) {
			if checkModulePath(module.Path) == nil && folders != nil && !slices.ContainsFunc(folders, module.In) {
				return module, Errorf(Invalid, "the metadata module %q must lie in %s/", module.Path, strings.Join(folders, "/, ")).In("path")
			}
			return AdmitModule(module, limits)
		})
	return errs
}

// AdmitModule returns a module as it would be saved, or why it cannot be. It looks inside no Rego.
func AdmitModule(module Module, limits *Limits) (Module, *Error) {
	if err := checkModulePath(module.Path); err != nil {
		return module, err.In("path")
	}
	switch {
	case len(module.Source) > limits.ModuleBytes:
		return module, Errorf(TooLarge, "the module %q is larger than the limit of %s (--max-module-bytes)", module.Path, Bytes(limits.ModuleBytes)).In("source")
	case !utf8.ValidString(module.Source):
		return module, Errorf(Invalid, "the module %q is not UTF-8", module.Path).In("source")
	}
	module.Source = lineEnds.Replace(strings.TrimLeft(module.Source, "\ufeff"))
	return module, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
