package server_test

import (
	"bytes"
	"cmp"
	"path/filepath"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/sources/sourcetest"
	"overrule/storage"
)

// These are about what goes from a repository.

const (
	butNotDev   = "selectors: [{allSystems: true, exclude: {env: [dev]}}]\n"
	guardFile   = "stacks/guard/stack.yaml"
	guardsRules = "stacks/guard/policy/rules.rego"
)

func revert(r *sourcetest.Repository) {
	r.Git("revert", "--no-edit", "HEAD")
	r.Git("push", "origin", "HEAD")
}

func (r *running) files() apitest.JSON { return r.Query(`{ files { path content } }`) }

func TestAMistakeInASelectorsFileIsNotTakenForItsRemoval(t *testing.T) {
	const selector = "stacks/guard/selectors/selector.rego"
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{appRules: allowAll, guardsRules: denyIf("true"), selector: `systems contains "app"`})
	s := startWith(t, Files{guardFile: "selectors: [{include: {env: [dev]}}]"}, following(t, fromFile("central", r, "prune: true")))
	s.sync("central", "CURRENT")
	for text, want := range map[string]string{
		`systems contains "app" "other"`:                          "selector.rego:1",
		"package stacks..guard\nsystems contains \"app\"":         "selector.rego:1",
		"package stacks.guard.selector\nsystems contains \"app\"": "held the stack's selector",
	} {
		r.Push("A mistake", Files{selector: text})
		s.sync("central", "FAILING").Get("error").Has(want)
		s.allowed("app", `{}`).Is(`false`)
	}
}

func TestRevertingACommitUndoesIt(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{appRules: allowAll, guardsRules: denyIf("true"), "systems/other/.keep": "\n"})
	s := startWith(t, Files{
		"systems/app/system.yaml": "name: Mine\nlabels: {env: prod}", guardFile: butNotDev,
		"systems/theirs/policy/rules.rego": allowAll, "metadata/theirs/labels/labels.rego": `labels := {"env": "prod"}`,
	}, following(t, fromFile("central", r, "prune: true")))
	s.sync("central", "CURRENT")
	before := s.files()
	for name, files := range map[string]Files{
		"labels":               {"systems/app/system.yaml": "name: App\ndescription: New\nlabels: {env: dev}"},
		"labels in Rego":       {"metadata/app/labels/labels.rego": `labels := {"env": "dev"}`},
		"enforcement":          {guardFile: "enforcement: disabled"},
		"selectors":            {guardFile: "selectors: []"},
		"a selector in Rego":   {"stacks/guard/selectors/selector.rego": `systems contains "other"`},
		"another's settings":   {"systems/theirs/system.yaml": "labels: {env: dev}\nexceptions: [x]"},
		"another's metadata":   {"metadata/theirs/labels/labels.rego": `labels := {"env": "dev"}`},
		"its own first labels": {"systems/other/system.yaml": "labels: {env: dev}"},
	} {
		r.Push(name, files)
		s.sync("central", "CURRENT")
		if s.files().String() == before.String() {
			t.Fatalf("%s: the commit changed nothing", name)
		}
		s = s.restart()
		revert(r)
		s.sync("central", "CURRENT").Get("warnings").Has("no longer gives")
		if after := s.files(); after.String() != before.String() {
			t.Fatalf("%s: got %s\nwant %s", name, after, before)
		}
	}
}

func TestALostSettingsFileTakesNoSystemOutOfAStack(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{
		appRules: allowAll, "systems/app/system.yaml": "labels: {env: prod}",
		guardsRules: denyIf("true"), guardFile: "enforcement: monitor\nselectors: {include: {env: [prod]}}",
	})
	s := start(t, following(t, fromFile("central", r)))
	s.sync("central", "CURRENT")
	s.allowed("app", `{}`).Is("true")
	r.Push("Lose them", Files{"systems/app/system.yaml": "", guardFile: ""})
	s.sync("central", "CURRENT").Get("warnings").Has("labels of system", "selectors of stack", "stay as they are", "back to the default")
	s.allowed("app", `{}`).Is("false")
}

func TestWhatIsIgnoredIsNotPruned(t *testing.T) {
	for ignored, removed := range map[string]string{
		"stacks/guard": "stacks", "stacks": "", "stacks/guard/*": "", "*/*/**": "", "metadata": "metadata", "metadata/app/*": "", "systems/app": "", "*": "",
	} {
		r := sourcetest.NewRepository(t)
		r.Push("First", Files{
			appRules: allowAll, "systems/app/system.yaml": "exceptions: [x]", "metadata/app/features/features.rego": "x := 1",
			"libraries/a/data.yaml": "x: 1", guardsRules: denyIf("true"), guardFile: everySystem,
		})
		s := start(t, following(t, fromFile("central", r, "prune: true")))
		s.sync("central", "CURRENT")
		r.Push("Ignore", Files{".overruleignore": ignored, cmp.Or(removed, "nothing"): ""})
		s.withoutRevision(func() { syncing(s.API, "central", true) })
	}
}

func TestTheMetadataOfAnIgnoredSystemIsStillFollowed(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{appRules: allowAll, "systems/app/system.yaml": "exceptions: [x]", "metadata/app/features/features.rego": `exceptions := {"y"}`, "libraries/a/data.yaml": "x: 1"})
	s := start(t, following(t, fromFile("central", r, "prune: true")))
	s.sync("central", "CURRENT")
	r.Push("Ignore one, and drop the other", Files{".overruleignore": "systems/app", "metadata": ""})
	s.sync("central", "CURRENT")
	s.Query(`{ system(id: "app") { features { exceptions { name } } } }`).Get("system.features.exceptions.*.name").Is(`["x"]`)
}

func TestAnOwnerThatIsLeftBehind(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{
		appRules: allowAll, "systems/app/system.yaml": "exceptions: [x]", "metadata/app/features/features.rego": `exceptions := {"y"}`,
		"systems/shop/data.yaml": "x: 1", "libraries/taken/data.yaml": "x: 1", "libraries/kept/data.yaml": "x: 1",
	})
	people := newSite(t, `{"a": 1}`).into("people", "people")
	s := start(t, following(t, fromFile("central", r), people))
	s.sync("central", "CURRENT")
	s.sync("people", "CURRENT")
	r.Push("Drop most", Files{"systems": "", "metadata": "", "libraries/taken": ""})
	s.sync("central", "CURRENT").Get("owners").Is(`["kept"]`)
	s.Query(`{ system(id: "app") { features { exceptions { name } } } }`).Get("system.features.exceptions").Is(`[]`)
	s.Must(`putData(owner: "taken", path: "x", value: 2)`)

	r.Push("Go on", Files{"libraries/kept/data.yaml": "x: 2"})
	warnings := s.sync("central", "CURRENT").Get("warnings")
	warnings.Has(`system \"app\" is no longer`, "prune: true", `while the source \"people\" writes`)
	warnings.Lacks("taken")

	s = s.restartWith(following(t, fromFile("central", r, "prune: true"), people))
	s.sync("central", "CURRENT").Get("warnings").Has(`system \"shop\" is no longer`)
	s.Query(`{ systems { nodes { id } } libraries { nodes { id } } }`).Is(
		`{"systems": {"nodes": [{"id": "shop"}]}, "libraries": {"nodes": [{"id": "kept"}, {"id": "taken"}]}}`)
}

func TestARestoredServerKnowsWhatHasGoneSince(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		r := sourcetest.NewRepository(t)
		r.Push("First", Files{appRules: allowAll, "metadata/app/features/features.rego": `exceptions := {"y"}`, "libraries/a/data.yaml": "x: 1"})
		sources := following(t, fromFile("central", r, "prune: true"))
		s := start(t, sources)
		s.sync("central", "CURRENT")
		backup := s.Get("/backup").Body
		r.Push("Drop them", Files{"metadata": "", "libraries": ""})
		s.sync("central", "CURRENT")

		config := server.Config{Store: filepath.Join(t.TempDir(), "restored.db")}
		store(&config)
		if err := storage.Restore(t.Context(), bytes.NewReader(backup), config.Store); err != nil {
			t.Fatal(err)
		}
		restored := start(t, sources, func(c *server.Config) { c.Store = config.Store })
		restored.sync("central", "CURRENT")
		restored.files().Is(s.files().String())
	})
}

func TestAnOwnerThatGoesInStepsOrComesBack(t *testing.T) {
	r := sourcetest.NewRepository(t)
	first := r.Push("First", Files{appRules: allowAll, "metadata/app/features/features.rego": "x := 1", guardsRules: denyIf("true"), guardFile: everySystem, "libraries/a/data.yaml": "x: 1"})
	s := start(t, following(t, fromFile("central", r)))
	for _, files := range []Files{nil, {guardFile: everySystem + "\nenforcement: disabled"}, {"stacks": ""}} {
		if files != nil {
			r.Push("Next", files)
		}
		s.sync("central", "CURRENT")
	}
	r.Git("reset", "--hard", first)
	r.Git("push", "--force", "origin", "HEAD")
	s.sync("central", "CURRENT")
	s.allowed("app", `{}`).Is("false")

	// While the source is off, someone makes a library of the same name.
	s = s.restartWith(func(c *server.Config) { c.Sources = nil })
	s.Must(`deleteLibrary(id: "a")`)
	s.Apply(Files{"libraries/a/data.yaml": "mine: true"})
	r.Push("Drop the system", Files{"systems": "", "libraries": ""})
	s = s.restartWith(following(t, fromFile("central", r, "prune: true")))
	s.sync("central", "CURRENT")
	r.Push("Drop its metadata", Files{"metadata": ""})
	s.sync("central", "CURRENT")
	s.Query(`{ systems { totalCount } libraries { totalCount } }`).Is(`{"systems": {"totalCount": 0}, "libraries": {"totalCount": 1}}`)
}

func TestAStackThatASourceCannotEnableAgainCanBeEnabledForIt(t *testing.T) {
	r := sourcetest.NewRepository(t)
	r.Push("First", Files{guardsRules: denyIf("true")})
	r.Push("Disable", Files{guardFile: "enforcement: disabled"})
	s := startWith(t, guarded(denyIf("true")), following(t, fromFile("team", r, `roles: ["owner:guard"]`)))
	const enable = `updateStack(id: "guard", input: {enforcement: ENFORCE})`
	s.sync("team", "CURRENT")
	isManagedBy(s.Mutate(enable), "team")
	revert(r)
	s.sync("team", "FAILING", "widen")
	s.Must(enable)
	s.sync("team", "CURRENT")
}
