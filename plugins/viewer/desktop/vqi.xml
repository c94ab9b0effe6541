<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="image/x-vqi">
    <comment>VQI image</comment>
    <generic-icon name="image-x-generic"/>
    <magic priority="50">
      <match type="string" offset="0" value="\x89VQI"/>
    </magic>
    <glob pattern="*.vqi"/>
  </mime-type>
</mime-info>
