// The browser's half of TextField, in text_field.py.
export default {
  template: `
    <q-input :model-value="text" @update:model-value="edit">
      <template v-for="(_, name) in $slots" #[name]><slot :name="name" /></template>
    </q-input>
  `,
  props: { value: String, editsHeard: Number, field: String },
  emits: ["edit"],
  data() {
    return { text: this.value, editsMade: this.editsHeard };
  },
  computed: {
    isUnheard() {
      return this.editsHeard !== this.editsMade;
    },
    key() {
      return `${location.pathname} ${this.field}`;
    },
  },
  watch: { value: "follow", editsHeard: "follow" },
  async mounted() {
    await this.$nextTick(); // the socket is made after the page's parts
    // An edit may have gone down with the connection. This one waits for the next.
    window.socket.on("disconnect", () => this.isUnheard && this.edit(this.text));
    // After a long break the page reloads itself.
    window.addEventListener("pagehide", () => this.isUnheard && sessionStorage.setItem(this.key, this.text));
    const unheard = sessionStorage.getItem(this.key);
    sessionStorage.removeItem(this.key);
    if (unheard !== null) this.edit(unheard);
  },
  methods: {
    edit(text) {
      this.text = text;
      this.$emit("edit", text, ++this.editsMade);
    },
    follow() {
      // Otherwise an edit is still on its way, and will replace this value on the server too.
      if (!this.isUnheard) this.text = this.value;
    },
  },
};
