package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestSignInBehindAProxy(t *testing.T) {
	const password = "sésame"
	g := rig.New(t, "")
	target := rig.Must(url.Parse(g.URL))(t)
	proxy := httptest.NewServer(http.StripPrefix("/queues", &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}))
	t.Cleanup(proxy.Close)
	hash := rig.Must(bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost))(t)
	g.Config = fmt.Sprintf("public_url: %s/queues\nusers: [{name: root, password_hash: %q, admin: true}, {name: reader, password_hash: %[2]q}]",
		proxy.URL, hash)
	g.Start()
	root := g.As("root", password)
	acl := func(mask string) string {
		return `{"metadata": {"cdmi_acl": [{"acetype": "ALLOW", "identifier": "reader", "aceflags": "NO_FLAGS", "acemask": "` + mask + `"}]}}`
	}
	root.Put("/open", acl("READ_OBJECT, READ_ATTRIBUTES, READ_METADATA")).Want(http.StatusCreated)
	root.Put("/closed", `{"metadata": {"cdmi_acl": []}}`).Want(http.StatusCreated)

	p := open(t, proxy.URL+"/queues/-/console")
	p.fill("#sign-in [name=user]", "reader\twrong\r")
	p.see("#sign-in .problem", "password")
	p.fill("#sign-in [name=password]", password+"\r")
	p.see("#user", "reader")
	p.press("#tree a", "open")
	rig.Equal(t, "the reader's queues", p.texts("#tree a"), []string{"open"})
	p.press("#enqueue", "")
	p.press("dialog button", "Enqueue")
	p.see("#enqueue-dialog .problem", "may not")
	p.press("dialog button", "Cancel")
	const stored = `document.cookie + Object.values(localStorage) + Object.values(sessionStorage) + document.querySelector("[type=password]").value`
	if kept := evaluate[string](p, stored); kept != "" {
		t.Errorf("the page keeps %q", kept)
	}

	p.press("#sign-out", "")
	p.fill("#sign-in [name=user]", "root\t"+password+"\r")
	p.see("#tree a", "closed")
	p.press("#enqueue", "")
	p.fill("#enqueue-dialog textarea", "through the proxy")
	p.press("dialog button", "Enqueue")
	p.see("#notice", "Enqueued")
	root.WantQueue("/open", "0-0", "through the proxy")

	g.Kill()
	p.see("#trouble", "502")
	g.Start()
	p.await(`document.querySelector("#trouble").textContent === ""`)
}
