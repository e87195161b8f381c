package servicebus

import "testing"

func TestParseAddress(t *testing.T) {
	for path, want := range map[string]string{
		"/servicebus/a/q":                         "/a/q",
		"/servicebus/a/q/":                        "/a/q",
		"/servicebus/a/q!(queue)":                 "/a/q",
		"/servicebus/a/q/!(queue/head)":           "/a/q",
		"/servicebus/a/q%21%28queue%2Fcontrol%29": "/a/q",
		"/servicebus/a%20b/q!(queue/locks/TOKEN)": "/a b/q",
		"/servicebus/q!(queue)!(queue/head)":      "/q!(queue)",
		"/servicebus/q!(queued)":                  "/q!(queued)",
		"/servicebus/q!(queue/other)":             "",
		"/servicebus/a/../q":                      "",
		"/servicebus":                             "/",
		"/servicebuses/q":                         "",
		"/a/q":                                    "",
	} {
		if got, err := parseAddress(path); (err == nil) != (want != "") || err == nil && got.path().String() != want {
			t.Errorf("%s: got %s and %v, want %q", path, got.path(), err, want)
		}
	}
}
