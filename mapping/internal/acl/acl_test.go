package acl

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/internal/mutate"
)

// text spells a list whose entries are "type identifier mask flags".
func text(entries ...string) []byte {
	list := make([]string, len(entries))
	for i, entry := range entries {
		f := append(strings.Fields(entry), "")
		list[i] = fmt.Sprintf(`{"acetype": %q, "identifier": %q, "acemask": %q, "aceflags": %q}`, f[0], f[1], f[2], f[3])
	}
	return []byte("[" + strings.Join(list, ",") + "]")
}

func list(t *testing.T, entries ...string) List {
	t.Helper()
	l, err := Parse(text(entries...))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestSpellings(t *testing.T) {
	want := list(t, "DENY ann READ_OBJECT,DELETE OBJECT_INHERIT")
	for _, entry := range []string{
		"0x01 ann 0x00010001 0x1", "deny ann list_container|0x10000 object_inherit",
		"CDMI_ACE_ACCESS_DENIED_TYPE ann CDMI_ACE_READ_OBJECT|CDMI_ACE_DELETE CDMI_ACE_FLAGS_OBJECT_INHERIT_ACE",
	} {
		if !list(t, entry).Equal(want) {
			t.Errorf("%s is misread", entry)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for input, cause := range map[string]string{
		"null": "array", "{}": "array", "[1]": "object", "[{}]": "must all be given", `[{"mask": "RW"}]`: "object",
		string(text("AUDIT ann RW")): "audit", string(text("ALLOW owner@ RW")): "OWNER@",
		string(text("ALLOW ann 1")): "0x", string(text("ALLOW ann 0x800")): "bits",
		string(text("ALLOW ann RW", "ALLOW ann RW SIDEWAYS")): "entry 2",
		"[" + strings.Repeat("{},", maxEntries) + "{}]":       "at most",
	} {
		if _, err := Parse([]byte(input)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.100s: got %v, want an error with %q", input, err, cause)
		}
	}
}

func TestEvaluate(t *testing.T) {
	ann := Subject{Name: "ann", Groups: []string{"crew"}}
	for _, c := range []struct {
		entries string
		who     Subject
		want    Verdict
	}{
		{"DENY ann 0x1; ALLOW ann 0x3", ann, Verdict{Write, Read}},
		{"ALLOW ann 0x1; DENY ann 0x3", ann, Verdict{Read, Write}},
		{"ALLOW ann 0x1; ALLOW ann 0x1", ann, Verdict{Read, 0}},
		{"ALLOW crew 0x1; ALLOW ann 0x2 IDENTIFIER_GROUP; ALLOW Ann 0x4", ann, Verdict{}},
		{"ALLOW crew 0x1 IDENTIFIER_GROUP; ALLOW ann 0x2 INHERIT_ONLY; ALLOW ann 0x4 INHERITED", ann, Verdict{Read, 0}},
		{"ALLOW ANONYMOUS@ 0x1; ALLOW AUTHENTICATED@ 0x2; ALLOW EVERYONE@ 0x4", ann, Verdict{Write | Append, 0}},
		{"ALLOW ANONYMOUS@ 0x1; ALLOW AUTHENTICATED@ 0x2; ALLOW EVERYONE@ 0x4", Subject{}, Verdict{Read | Append, 0}},
		{"ALLOW GROUP@ 0x1; ALLOW OWNER@ 0x2; ALLOW ADMINISTRATOR@ 0x4", Subject{Name: "ann", InGroup: true}, Verdict{Read, 0}},
		{"DENY OWNER@ 0x1", Subject{Name: "ann", Owner: true}, Verdict{All &^ Read, Read}},
		{"DENY EVERYONE@ ALL_PERMS", Subject{Admin: true}, Verdict{All, 0}},
	} {
		if got := list(t, strings.Split(c.entries, ";")...).Evaluate(c.who); got != c.want {
			t.Errorf("%s for %+v: got %+v, want %+v", c.entries, c.who, got, c.want)
		}
	}
}

func TestInherit(t *testing.T) {
	for flags, want := range map[string][2]string{
		"NO_FLAGS":                       {"", ""},
		"OBJECT_INHERIT":                 {"INHERITED", "OBJECT_INHERIT, INHERIT_ONLY, INHERITED"},
		"CONTAINER_INHERIT,INHERIT_ONLY": {"", "CONTAINER_INHERIT, INHERITED"},
		"OBJECT_INHERIT,NO_PROPAGATE":    {"", ""},
		"0x4B":                           {"0xC0", "0xC3"},
	} {
		var got [2]string
		for i, container := range []bool{false, true} {
			for _, e := range list(t, "ALLOW ann RW "+flags).Inherit(container).Spelled() {
				got[i] += e.spelling.Flags
			}
		}
		if got != want {
			t.Errorf("%s: an object and a container get %q, want %q", flags, got, want)
		}
	}
}

// FuzzParse checks that a client who writes back what it read changes nothing.
func FuzzParse(f *testing.F) {
	for _, seed := range mutate.Corpus(
		string(text("ALLOW OWNER@ ALL_PERMS OBJECT_INHERIT,CONTAINER_INHERIT", "0x1 crew 0x41 0x4B")),
		string(text("DENY EVERYONE@ RW|DELETE INHERITED")),
	) {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := Parse(data)
		if err != nil || len(l) > maxEntries/3 {
			return
		}
		shown, err := json.Marshal(append(append(l[:len(l):len(l)], l.Inherit(true)...), l.Inherit(false)...).Spelled())
		if err != nil {
			t.Fatal(err)
		}
		if again, err := Parse(shown); err != nil || !again.Equal(l) {
			t.Fatalf("%s came back as %s: %v", data, shown, err)
		}
		if v := l.Evaluate(Subject{Name: "ann"}); v.Granted&v.Denied != 0 || (v.Granted|v.Denied)&^All != 0 {
			t.Fatalf("%s gives %+v", data, v)
		}
	})
}
