// Package docs_test keeps the README and the manual true.
package docs_test

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/integration/internal/manual"
	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

const readme = "../../README.md"

func pages(t *testing.T) []string { return rig.Must(filepath.Glob("../../docs/*.md"))(t) }

func read(t *testing.T, path string) string { return string(rig.Must(os.ReadFile(path))(t)) }

func TestExamplesRun(t *testing.T) {
	g := rig.Start(t, "")
	for _, page := range []string{readme, "../../docs/clients.md"} {
		manual.Page{Path: page, Replace: []string{"http://127.0.0.1:8080", g.URL}}.Run(t)
	}
}

var (
	link      = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^a-z0-9_ -]`)
)

func anchors(text string) (names []string) {
	for _, h := range heading.FindAllStringSubmatch(text, -1) {
		names = append(names, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range append(pages(t), readme) {
		for _, l := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if l[1] != "" {
				target = filepath.Join(filepath.Dir(page), l[1])
			}
			if _, err := os.Stat(target); err != nil || l[2] != "" && !slices.Contains(anchors(read(t, target)), l[2]) {
				t.Errorf("%s: the link %s leads nowhere", page, l[0])
			}
		}
	}
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	for _, page := range pages(t) {
		if !strings.Contains(read(t, readme), "(docs/"+filepath.Base(page)+")") {
			t.Errorf("the README does not list %s", page)
		}
	}
}

func TestEveryKeyIsDescribed(t *testing.T) {
	var all strings.Builder
	for _, page := range pages(t) {
		all.WriteString(read(t, page))
	}
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		switch typ.Kind() {
		case reflect.Map, reflect.Slice:
			check(typ.Elem())
		case reflect.Struct:
			for field := range typ.Fields() {
				if key := field.Tag.Get("yaml"); !regexp.MustCompile("[`. {]" + key + "[`.:]").MatchString(all.String()) {
					t.Errorf("no page describes the key %s of %s", key, typ.Name())
				}
				check(field.Type)
			}
		}
	}
	check(reflect.TypeFor[configs.Config]())
}
