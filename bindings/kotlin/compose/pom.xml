<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>triplicate</groupId>
    <artifactId>triplicate-parent</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>triplicate-compose</artifactId>
  <name>Triplicate for Compose</name>

  <properties>
    <kotlin.compiler.jvmTarget>11</kotlin.compiler.jvmTarget>
    <kotlin.compiler.jdkRelease>11</kotlin.compiler.jdkRelease>
  </properties>

  <!-- The app brings both, for Android or for the desktop. -->
  <dependencies>
    <dependency>
      <groupId>triplicate</groupId>
      <artifactId>triplicate</artifactId>
      <version>${project.version}</version>
      <scope>provided</scope>
    </dependency>
    <dependency>
      <groupId>org.jetbrains.compose.foundation</groupId>
      <artifactId>foundation-desktop</artifactId>
      <version>${compose.version}</version>
      <scope>provided</scope>
    </dependency>
  </dependencies>

  <build>
    <sourceDirectory>src/main/kotlin</sourceDirectory>
    <plugins>
      <plugin>
        <groupId>org.jetbrains.kotlin</groupId>
        <artifactId>kotlin-maven-plugin</artifactId>
        <configuration>
          <args>
            <arg>-Werror</arg>
            <arg>-Xexplicit-api=strict</arg>
            <arg>-Xplugin=${compose.compiler}</arg>
          </args>
        </configuration>
        <dependencies>
          <dependency>
            <groupId>org.jetbrains.kotlin</groupId>
            <artifactId>kotlin-compose-compiler-plugin-embeddable</artifactId>
            <version>${kotlin.version}</version>
          </dependency>
        </dependencies>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- This module sees both, so the one reference is made here. -->
    <profile>
      <id>reference</id>
      <build>
        <plugins>
          <plugin>
            <groupId>org.jetbrains.dokka</groupId>
            <artifactId>dokka-maven-plugin</artifactId>
            <version>2.1.0</version>
            <configuration>
              <moduleName>Triplicate</moduleName>
              <outputDir>${reference.output}</outputDir>
              <offlineMode>true</offlineMode>
              <sourceDirectories>
                <dir>${project.basedir}/../triplicate/src/main/kotlin</dir>
                <dir>${project.basedir}/src/main/kotlin</dir>
              </sourceDirectories>
            </configuration>
            <executions>
              <execution><phase>package</phase><goals><goal>dokka</goal></goals></execution>
            </executions>
          </plugin>
        </plugins>
      </build>
    </profile>
  </profiles>
</project>
