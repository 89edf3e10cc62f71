"""Files coming from the browser."""

import asyncio
from collections.abc import Awaitable, Callable

from nicegui import events, ui

from glmcore._lab.datasets import upload_source
from glmcore._lab.guard import MAX_UPLOAD
from glmcore._lab.session import Session, Upload
from glmcore._lab.wording import sendable

_PROGRESS = """
    <div hidden><q-uploader-add-trigger /></div>
    <div v-if="props.isUploading" class="sent" role="status">
        Sent {{ props.uploadProgressLabel }} of {{ props.uploadSizeLabel }}
    </div>
"""
# A file that has been dealt with must leave the list, or it would be taken for a duplicate if chosen again.
_ADDED = """([file]) => {
    uploader.files.filter((other) => other.__key !== file.__key).forEach(uploader.removeFile);
    emit(file.name, file.size);
}"""
_REJECTED = "([entry]) => entry.failedPropValidation !== 'duplicate' && emit(entry.file.name)"
# One that has left the list was called off.
_FAILED = """({files: [file]}) => setTimeout(
    () => uploader.files.some((other) => other.__key === file.__key) && emit()
)"""


class FilePicker:
    """An uploader that shows only its progress; buttons and the page's drop target feed it.

    The browser announces a file, and sends it when told to. So the session knows of the file before it hears
    of anything that the user does next.
    """

    def __init__(
        self, session: Session, name: str, receive: Callable[[str, Upload], Awaitable[None]]
    ) -> None:
        self._session, self._receive = session, receive
        self._awaited: Upload | None = None
        self._size = 0
        self._element = element = ui.upload(on_upload=self._arrive, max_file_size=MAX_UPLOAD)
        self._uploader = f"getElement({element.id}).$refs.qRef"
        element.classes(f"uploader {name}").add_slot("header", _PROGRESS)
        for event, action, script in (
            ("added", self._expect, _ADDED),
            ("rejected", self._reject, _REJECTED),
            ("failed", self._fail, _FAILED),
            ("uploaded", None, "() => uploader.removeUploadedFiles()"),
        ):
            element.on(event, action, js_handler=script.replace("uploader", self._uploader))
        # A page that is reloaded or closed sends no more.
        element.client.on_disconnect(self._fail)

    def attach(self, button: ui.button) -> None:
        """A browser opens its file dialog only straight from a click, not on word from the server."""
        button.on("click", js_handler=f"() => {self._uploader}.pickFiles()")

    def accept_drops(self, target: ui.element) -> None:
        has_files = "event.dataTransfer.types.includes('Files')"
        add = f"{self._uploader}.addFiles([event.dataTransfer.files[0]])"
        target.on("dragover", js_handler=f"(event) => {has_files} && event.preventDefault()")
        target.on("drop", js_handler=f"(event) => {has_files} && (event.preventDefault(), {add})")

    async def _expect(self, event: events.GenericEventArguments) -> None:
        name, self._size = event.args
        self._give_up()
        upload = self._awaited = asyncio.get_running_loop().create_future()
        upload.add_done_callback(self._stop_sending)
        self._element.run_method("upload")
        await self._receive(sendable(name), upload)

    async def _arrive(self, event: events.UploadEventArguments) -> None:
        upload, content = self._awaited, await event.file.read()
        if upload is not None and not upload.done() and len(content) == self._size:
            upload.set_result(upload_source(content, event.file.name))

    def _stop_sending(self, upload: Upload) -> None:
        if upload is self._awaited and upload.result() is None and not self._element.is_deleted:
            self._element.reset()

    def _give_up(self) -> None:
        if self._awaited is not None and not self._awaited.done():
            self._awaited.set_result(None)

    def _fail(self) -> None:
        if self._awaited is not None and not self._awaited.done():
            self._give_up()
            self._session.editor.complain("general", "The upload was broken off: choose the file again.")

    def _reject(self, event: events.GenericEventArguments) -> None:
        limit = f"the limit for an upload is {MAX_UPLOAD // 10**6} MB"
        advice = "To open a larger one, start the workbench with: glmcore lab FILE"
        self._session.editor.complain("general", f"{event.args} is too large: {limit}. {advice}")
