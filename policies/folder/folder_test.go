package folder_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"
	"time"
	"unicode/utf16"

	"overrule/policies"
	"overrule/policies/folder"
)

// load reads files as `overrule apply` does, and returns the owners that they make.
func load(files map[string]string) (map[string]*policies.Owner, error) {
	disk := fstest.MapFS{}
	for path, content := range files {
		disk[path] = &fstest.MapFile{Data: []byte(content)}
	}
	read, err := folder.Read(disk, folder.Options{MaxBytes: 1 << 20})
	if err != nil {
		return nil, err
	}
	limits := policies.DefaultLimits()
	plan, errs := folder.NewPlan(read.Files, read.PassedOver, &limits)
	changes := plan.Changes
	owners := map[string]*policies.Owner{}
	for i := 0; i < len(changes) && errs == nil; i++ {
		c := &changes[i]
		owners[c.ID], errs = c.Apply(policies.NewOwner(c.Kind, c.ID), policies.Circumstances{Limits: &limits})
	}
	if errs != nil {
		return nil, errs[0]
	}
	return owners, nil
}

func same(a, b map[string]*policies.Owner) bool {
	for id := range a {
		if len(policies.Edits(a[id], b[id])) > 0 {
			return false
		}
	}
	return len(a) == len(b)
}

var clean = map[string]string{
	"systems/app/system.yaml":   "name: Zoë's app\nlabels:\n  pci: true\n  version: 1.10\n  bare:\nexceptions:\n  - {name: x, reason: why, expires_at: 2030-01-31}\n",
	"systems/app/policy/r.rego": "package policy\n\nx := `a\nb`\n",
	"systems/app/a/data.json":   "{\n\"big\": 9007199254740993\n}\n",
	"systems/app/a/b.yml":       "base: &base {zip: 01234, day: 2030-01-31, n: 0x10}\nmore: {<<: *base, n: 1_000.50, on: yes, huge: 123456789012345678901234567890}\n",
	"global/lib/lib.rego":       "",
	"stacks/s/stack.yaml":       "enforcement: Monitor\nselectors:\n  - include: {env: prod, pci: [true], bare: }\n    exclude: [{key: tier, values: [0]}]\n",
}

func TestValuesAreReadAsTheyWereMeant(t *testing.T) {
	owners, err := load(clean)
	if err != nil {
		t.Fatal(err)
	}
	app := owners["app"]
	stack := owners["s"]
	for _, c := range [][2]string{
		{string(policies.Encode(app.Labels)), `{"bare":"","pci":"true","version":"1.10"}`},
		{app.Grants[0].ExpiresAt.Format(time.RFC3339), "2030-01-31T00:00:00Z"},
		{policies.Text(app.Data.Value()), `{"a":{"b":{"base":{"day":"2030-01-31","n":16,"zip":"01234"},` +
			`"more":{"day":"2030-01-31","huge":123456789012345678901234567890,"n":1000.50,"on":"yes","zip":"01234"}},"big":9007199254740993}}`},
		{string(policies.Encode(stack.Selectors)), `[{"include":[{"key":"env","values":["prod"]},{"key":"pci","values":["true"]},{"key":"bare"}],"exclude":[{"key":"tier","values":["0"]}]}]`},
		{string(stack.Enforcement) + string(owners["lib"].Kind), "MONITORlibrary"},
	} {
		if c[0] != c[1] {
			t.Errorf("\n got %s\nwant %s", c[0], c[1])
		}
	}
}

func asUTF16(text string, bigEndian bool) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func TestFilesAsPeopleSaveThemReadLikeCleanOnes(t *testing.T) {
	want, err := load(clean)
	if err != nil {
		t.Fatal(err)
	}
	for name, save := range map[string]func(string) string{
		"BOM":            func(s string) string { return "\ufeff" + s },
		"CRLF":           func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"CR":             func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"UTF-16LE":       func(s string) string { return asUTF16("\ufeff"+s, false) },
		"UTF-16BE":       func(s string) string { return asUTF16("\ufeff"+s, true) },
		"UTF-16, no BOM": func(s string) string { return asUTF16(s, false) },
	} {
		saved := map[string]string{
			"README.md": "#", ".git/x.rego": "{", "systems/README.md": "", "systems/app/.DS_Store": "\xff", "systems/app/._r.rego": "\xff",
			"systems/app/notes.txt": "\xff", "systems/app/policy/r.rego~": "{", "global/systemtypes/x.rego": "{", "docs/example.json": "{",
		}
		for path, content := range clean {
			saved[path] = save(content)
		}
		if got, err := load(saved); err != nil || !same(got, want) {
			t.Errorf("%s: read differently, error %v", name, err)
		}
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	for _, c := range []struct{ path, content, says string }{
		{"systems/app/r.rego", "# ok\n# caf\xe9", "systems/app/r.rego: line 2 is not UTF-8"},
		{"systems/app/data.json", "{\n  \"a\": 1,\n}", "systems/app/data.json:2:9: not valid JSON: a trailing comma"},
		{"systems/app/data.json", "", "ends too soon"},
		{"systems/app/data.json", "[]", "must be an object"},
		{"systems/app/data.json", `{"a": {"big": 2}}`, `already set the data at "a/big"`},
		{"systems/app/data.yaml", "a: 1\n\tb: 2", "data.yaml:2:1: not valid YAML"},
		{"systems/app/data.yaml", "x: 1\nx: 2", `data.yaml:2:1: the key "x" is given twice`},
		{"systems/app/data.yaml", "x: 1\n---\ny: 2", "more than one YAML document"},
		{"systems/app/data.yaml", "x: .inf", "not a number"},
		{"systems/app/system.yaml", "\nlables: {}", `system.yaml:2:1: unknown key "lables"`},
		{"systems/app/system.yaml", "labels: {a: [1]}", "expected text"},
		{"systems/app/system.yaml", "exceptions: [{name: x, expiresAt: 01/02/2030}]", "is not a time"},
		{"stacks/s/stack.yaml", "enforcement: off", "enforce, monitor or disabled"},
		{"stacks/app/r.rego", "", "share one namespace"},
		{"systems/my app/r.rego", "", "not a valid id"},
		{"systems/r.rego", "", "must lie in the folder of"},
		{"system/other/r.rego", "", `did you mean "systems"`},
		{"metadata/app/features/data.json", "{}", "metadata is Rego"},
	} {
		files := map[string]string{"systems/app/a/data.json": `{"big": 1}`, c.path: c.content}
		if _, err := load(files); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s holding %q: got %v, want %q", c.path, c.content, err, c.says)
		}
	}
}

func TestWriteLosesNothingUnlessForced(t *testing.T) {
	dir := t.TempDir()
	first := []folder.File{{Path: "systems/a/r.rego", Content: "x := 1"}, {Path: "systems/b/r.rego", Content: "x := 1"}}
	second := []folder.File{{Path: "systems/a/r.rego", Content: "x := 2"}}
	onDisk := func() []folder.File {
		read, _ := folder.Read(os.DirFS(dir), folder.Options{MaxBytes: 1 << 20})
		return read.Files
	}
	if err := os.WriteFile(filepath.Join(dir, "README.md"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := folder.Write(dir, first, false); err != nil {
			t.Fatalf("writing the same files twice: %v", err)
		}
	}
	if err := folder.Write(dir, second, false); err == nil || !reflect.DeepEqual(onDisk(), first) {
		t.Errorf("without force: %v, %v", err, onDisk())
	}
	if err := folder.Write(dir, second, true); err != nil || !reflect.DeepEqual(onDisk(), second) {
		t.Errorf("with force: %v, %v", err, onDisk())
	}
	if _, err := os.Stat(filepath.Join(dir, "README.md")); err != nil {
		t.Error(err)
	}
	if err := folder.Write(dir, append(second, folder.File{Path: "../escaped"}), true); err == nil {
		t.Error("a path led out of the folder")
	}
}

func TestWriteKeepsAnIgnoredFileThatDiffers(t *testing.T) {
	dir := t.TempDir()
	edited := folder.File{Path: "systems/a/data.json", Content: `{"mine": 1}`}
	if err := folder.Write(dir, []folder.File{edited, {Path: ".overruleignore", Content: edited.Path}}, false); err != nil {
		t.Fatal(err)
	}
	err := folder.Write(dir, []folder.File{{Path: edited.Path, Content: "{}"}}, false)
	if kept, _ := os.ReadFile(filepath.Join(dir, edited.Path)); err == nil || string(kept) != edited.Content {
		t.Errorf("got %v, and the file holds %s", err, kept)
	}
}

// Whatever is read must be written so that it reads back the same.
func FuzzRoundTrip(f *testing.F) {
	for path, content := range clean {
		f.Add(path, content)
	}
	f.Add("systems/app/system.yaml", "name: \"~\"\ndescription: \" a\\n\\tb \"\nlabels: {\"<<\": \"null\", \"True\": \"True\"}")
	f.Fuzz(func(t *testing.T, path, content string) {
		if !fs.ValidPath(path) || strings.Count(path, "/") > 10 {
			return
		}
		owners, err := load(map[string]string{path: content})
		if err != nil {
			return
		}
		exported := map[string]string{}
		for _, owner := range owners {
			files, err := folder.Render(owner, false)
			if err != nil {
				t.Fatal(err)
			}
			for _, file := range files {
				exported[file.Path] = file.Content
			}
		}
		if again, err := load(exported); err != nil || !same(owners, again) {
			t.Fatalf("%q did not read back: %v", exported, err)
		}
	})
}

func TestYAMLAliasesAndDirectivesReadAsWhatTheyStandFor(t *testing.T) {
	const file = "stacks/s/stack.yaml"
	plain, err := load(map[string]string{
		file:               "name: env\nselectors:\n  - {include: {env: [a]}, exclude: [{key: env, values: [b]}]}\n  - {include: {env: [a]}, exclude: [{key: env, values: [b]}]}",
		"systems/x/d.yaml": "a: k\nk: {b: 1}\nc: {b: 1, d: 2}",
	})
	if err != nil {
		t.Fatal(err)
	}
	aliased, err := load(map[string]string{
		file: "# For a newer parser.\n%YAML 1.2\n---\nname: &key env\nselectors:\n" +
			"  - include: &in {*key : [a]}\n    exclude: &skip [{key: env, values: [b]}]\n  - {include: *in, exclude: *skip}",
		"systems/x/d.yaml": "%YAML 1.2\r\n---\r\na: &key k\n*key : &base {b: 1}\nc: {<<: [*base], d: 2}",
	})
	if err != nil || !same(plain, aliased) {
		t.Errorf("got %v, %v", aliased, err)
	}
}
